# conda env create, then snakemake --cores all. A test keeps this in step with pyproject.toml.
name: pcls
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - filelock>=3.16
  - h5py>=3.13
  - jinja2>=3.1
  - matplotlib>=3.10
  - numba>=0.62
  - numpy>=2.2.2
  - pandas>=2.2.2
  - pyarrow>=17
  - pydantic>=2.9
  - pytorch-cpu>=2.4
  - pyyaml>=6
  - rich>=13
  - scikit-learn>=1.6
  - scipy>=1.16.3
  - seaborn>=0.13.2
  - threadpoolctl>=3.5
  - typer>=0.18
  - pip
  - pip:
      - daqp>=0.11
      - latex2mathml>=3.77
      - mat-io>=1.0
      - osqp>=1.0
      - piqp>=0.6
      - python-calamine>=0.11
      - snakemake>=9.12,<10
      - --editable .[dev,docs,hpipm]
