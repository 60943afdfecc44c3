"""Learning from held-out groups how a form's errors differ from region to region."""
