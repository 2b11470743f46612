"""The page's form for a study: a view of the study's text, which it reads and rewrites."""
