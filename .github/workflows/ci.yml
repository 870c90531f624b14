name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.run }}
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - run: .ci/run
          - run: deno task test:jsr
          - run: deno task build:npm && TEST_PACKAGE=build/npm deno task on:deno ./tests/package/install_test.ts
          - run: deno task coverage
          - run: deno task start:bun
          - run: deno task conformance
          - run: deno task bench --quick
            packages: postgresql
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 26
          cache: npm
      - if: matrix.packages
        run: sudo apt-get update && sudo apt-get install -y ${{ matrix.packages }}
      - run: npm run setup && echo "$PWD/node_modules/.bin" >> "$GITHUB_PATH"
      - run: ${{ matrix.run }}
