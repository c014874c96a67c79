# This recipe has not been built. tests/test_conda_recipe.py renders it and holds it against pyproject.toml.
# To build it: rattler-build build --recipe conda-recipe/recipe.yaml --channel conda-forge
schema_version: 1

context:
  version: "0.2.0"
  python_min: "3.11"

package:
  name: scanpy-hdtest
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  noarch: python
  script: python -m pip install . --no-deps --no-build-isolation -vv
  python:
    entry_points:
      - hdtest = scanpy_hdtest._cli:main

requirements:
  host:
    - python ${{ python_min }}.*
    - hatchling >=1.27
    - pip
  run:
    - python >=${{ python_min }}
    - anndata >=0.12
    - cloudpickle >=3.0
    - dask-core >=2025.1
    - filelock >=3.30
    - formulaic >=1.1
    - h5py >=3.11
    - matplotlib-base >=3.9
    - numba >=0.60
    - numcodecs >=0.16.5
    - numpy >=2.0
    - pandas >=2.2.2
    - scanpy >=1.11
    - scipy >=1.15
    - threadpoolctl >=3.5
    - tqdm >=4.66
    - xarray >=2025.6.1
    - zarr >=3.1.3
  run_constraints:
    - distributed >=2025.1

tests:
  - python:
      imports:
        - scanpy_hdtest
      pip_check: true
  - script:
      - hdtest --help

about:
  summary: Test whether groups differ in expression, over all genes at once, in AnnData and Dask-backed Zarr
  license: BSD-3-Clause
  license_file: LICENSE
