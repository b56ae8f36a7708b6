"""Problems with known answers. The benchmarks share them with the tests, through the link `benchmarks/references`."""
