"""The distributed grid and its transforms: MPI and FFTW."""
