"""The method of Carosi and Martein."""
