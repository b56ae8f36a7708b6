"""The differences for a drift, and where they lean upstream."""
