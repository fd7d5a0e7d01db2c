"""Work for worker processes, which can only run what they can import."""

import os
from pathlib import Path


def square(number):
    return number * number


def square_but_die_once(number, *, flag: Path):
    if number == 3 and not flag.exists():
        flag.touch()
        os._exit(1)
    return number * number


def die_on_three(number):
    if number == 3:
        os._exit(1)
    return number
