"""The papers' tests of means. A file named for its authors holds each formula; `methods` lists them."""
