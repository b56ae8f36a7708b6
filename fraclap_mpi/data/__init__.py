"""Users' data of every kind, put on the grid."""
