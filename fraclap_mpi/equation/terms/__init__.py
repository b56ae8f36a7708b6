"""The terms of an equation. A term's module both states it and puts it on the grid."""
