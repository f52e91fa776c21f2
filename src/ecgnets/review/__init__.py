"""The review page, on which a user checks and corrects the labels, with its groups and questions."""
