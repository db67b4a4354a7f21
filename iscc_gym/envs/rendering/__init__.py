"""One environment as text, as pixels or in a window. Text needs no Matplotlib."""
