"""Users' files: tables, arrays, images and shapes. No MPI."""
