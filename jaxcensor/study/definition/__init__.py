"""What a study is: its arguments or its file, checked and resolved."""
