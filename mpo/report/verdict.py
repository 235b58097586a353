from mpo.store.run import Run


def verdict(run: Run) -> str:
    return ""
