"""What is kept on disk: state, the journal and the history."""
