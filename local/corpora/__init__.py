"""One module a corpus, each with `prepare(request) -> Corpus`, and what they share."""
