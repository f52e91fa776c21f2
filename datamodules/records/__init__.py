"""The data of ``experiment=records``: whole ECGs with one label or several each."""
