"""The printing of a program in each language."""
