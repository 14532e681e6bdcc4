"""The search without LPs, which bounds whole arrays of boxes at once."""
