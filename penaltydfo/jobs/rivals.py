"""The job of variables that take a name."""

from penaltydfo.jobs.searches import Job, Searches


def with_rivals(searches: Searches, inner: Job) -> Job:
    return inner
