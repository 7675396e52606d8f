# Mirrors pyproject.toml; a test keeps the two in step. It has not been run with conda.
name: reserving
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - defusedxml>=0.7
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - matplotlib>=3.10
  - nbval>=0.11
  - numpy>=2.0
  - papermill>=2.6
  - polars>=2.0
  - pyarrow>=18
  - python-calamine>=0.10
  - scipy>=1.15
  - tqdm>=4.66
  - xlsxwriter>=3.2
  - pip
  - pip:
      - --editable .
