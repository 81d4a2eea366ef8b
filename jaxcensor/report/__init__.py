"""Tables, pages and plots, of plain records of arrays, frames and text that results hand over."""
