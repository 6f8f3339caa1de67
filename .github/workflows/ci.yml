name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        python: ["3.10", "3.13"]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: bash .ci/run

  distribution:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.10"
      - run: bash .ci/distribution

  packages:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { kind: sdist, os: ubuntu-latest, python: "3.14" }
          - { kind: wheel, os: ubuntu-latest, python: "3.13" }
          - { kind: wheel, os: ubuntu-24.04-arm, python: "3.13" }
          - { kind: wheel, os: macos-15-intel, python: "3.13" }
          - { kind: wheel, os: macos-latest, python: "3.13" }
          - { kind: wheel, os: windows-latest, python: "3.13" }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    env:
      PYTHON: python
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: bash .ci/package ${{ matrix.kind }} dist
      - run: bash .ci/package test dist/*
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.kind }}-${{ matrix.os }}
          path: dist
          if-no-files-found: error

  publish:
    if: github.ref_type == 'tag'
    needs: [test, distribution, packages]
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write # Trusted publishing, so that no token is stored.
    steps:
      - uses: actions/download-artifact@v8
        with:
          path: dist
          merge-multiple: true
      - name: Check that the tag names the version in Cargo.toml
        run: ls "dist/fermimps-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: pypa/gh-action-pypi-publish@release/v1
