"""Our own formats, written whole or not at all."""
