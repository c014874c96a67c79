# Runs edgeR and limma on the studies that methods.py wrote.
# Usage: Rscript peers.R TASK FOLDER N_STUDIES FILTER.
# For study i it reads i.in and writes i.out, both as doubles. FILTER is True to apply filterByExpr first.

suppressMessages(library(edgeR))

read_study <- function(path) {
  stream <- file(path, "rb")
  on.exit(close(stream))
  next_matrix <- function() {
    shape <- readBin(stream, "double", 2)
    matrix(readBin(stream, "double", prod(shape)), shape[1], shape[2], byrow = TRUE)
  }
  counts <- t(next_matrix())
  nuisance <- next_matrix()
  tested <- next_matrix()
  members <- next_matrix()
  list(
    counts = counts,
    design = cbind(nuisance, tested),
    coef = ncol(nuisance) + seq_len(ncol(tested)),
    sets = unname(split(members[, 2] + 1, members[, 1]))
  )
}

filtered <- function(study) {
  kept <- which(filterByExpr(study$counts, study$design))
  study$counts <- study$counts[kept, ]
  study$sets <- lapply(study$sets, function(members) which(kept %in% members))
  study
}

normalised <- function(study) calcNormFactors(DGEList(study$counts))

quasi_likelihood <- function(study, y = normalised(study)) {
  # The quasi-likelihood fit uses only the trend, so gene-wise dispersions are skipped.
  y <- estimateDisp(y, study$design, tagwise = FALSE)
  glmQLFTest(glmQLFit(y, study$design, robust = TRUE), coef = study$coef)$table
}

least_adjusted <- function(pvals) min(p.adjust(pvals, "BH"))

seconds <- function(work) system.time(work)[["elapsed"]]

tasks <- list(
  overall = function(study) {
    y <- normalised(study)
    v <- voom(y, study$design)
    moderated <- topTable(eBayes(lmFit(v, study$design)), coef = study$coef, number = Inf)
    # fry takes one contrast, so a joint test takes the least p-value, times their number.
    mixed <- sapply(study$coef, function(j) fry(v, list(seq_len(nrow(v))), study$design, j)$PValue.Mixed)
    c(least_adjusted(moderated$P.Value), least_adjusted(quasi_likelihood(study, y)$PValue), min(mixed) * length(mixed))
  },
  genes = function(study) {
    y <- normalised(study)
    table <- quasi_likelihood(study, y)
    moderated <- eBayes(lmFit(voom(y, study$design), study$design))
    c(p.adjust(table$PValue, "BH"), table$logFC, p.adjust(moderated$p.value[, study$coef], "BH"))
  },
  set = function(study) {
    v <- voom(normalised(study), study$design)
    rotated <- fry(v, study$sets, study$design, study$coef)
    c(rotated$PValue, rotated$PValue.Mixed, camera(v, study$sets, study$design, study$coef, inter.gene.cor = NA)$PValue)
  },
  time_genes = function(study) min(replicate(2, seconds(quasi_likelihood(study)))),
  time_sets = function(study) {
    preparing <- seconds(v <- voom(normalised(study), study$design))
    preparing + c(
      seconds(mroast(v, study$sets, study$design, study$coef, nrot = 9999)),
      seconds(fry(v, study$sets, study$design, study$coef)),
      seconds(camera(v, study$sets, study$design, study$coef, inter.gene.cor = NA))
    )
  }
)

arguments <- commandArgs(trailingOnly = TRUE)
for (i in seq_len(as.integer(arguments[3])) - 1) {
  path <- file.path(arguments[2], i)
  study <- read_study(paste0(path, ".in"))
  if (as.logical(arguments[4])) study <- filtered(study)
  writeBin(as.double(tasks[[arguments[1]]](study)), paste0(path, ".out"))
}
