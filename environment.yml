# The scientific stack comes from conda, and pip adds the rest of what pyproject.toml declares.
# A test holds the bounds to that file.
name: reserving
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - matplotlib>=3.10
  - numpy>=2.0
  - scipy>=1.15
  - pip
  - pip:
      - --editable .[notebooks,lab]
      - nbval>=0.11
