import os
import time


def sag(load, span):
    """Notes each call in the file CALLS, and waits at the largest load while HOLD is set."""
    with open(os.environ["CALLS"], "a") as calls:
        print(load, span, file=calls)
    while load > 12 and "HOLD" in os.environ:
        time.sleep(1)
    if load == 8 and span == 5:
        os._exit(3)
    return {"sag": load * span * span * span / 48, "moment": load * span / 4}
