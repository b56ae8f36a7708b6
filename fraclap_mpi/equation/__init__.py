"""An equation as one value, and its terms. A term's module both states it and puts it on the grid."""
