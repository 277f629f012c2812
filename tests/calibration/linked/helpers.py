import io
from pathlib import Path

import numpy as np
import openpyxl

from experiments import load_scenario

FILES = Path(__file__).parent / "files"


def linked(key, path, prefix="", **keys):
    values = {f"{prefix}{name}": value for name, value in keys.items()}
    return load_scenario("lockdown", {key: str(path)} | values)


def network(path, **keys):
    return linked("population.contacts", path, "network.", **keys).own_network


def schedule(path, **keys):
    """The days, the levels and the notes."""
    scenario = linked("policy.plan.file", path, "policy.plan.", **keys)
    plan = scenario.policy["plan"]
    return list(plan.days), list(plan.levels), " ".join(scenario.notes)


def edges(found):
    """Each pair of labels, with its weight."""
    lists, pairs = found.contact_layers, {}
    for person, spans in enumerate(lists.spans):
        for start, size in spans:
            ties = slice(start, start + size)
            weights = np.diff(lists.cumulative[ties], prepend=0)
            for k, other in enumerate(lists.members[ties]):
                pair = "-".join(sorted((found.labels[person], found.labels[other])))
                pairs[pair] = round(float(weights[k]), 4) if weights.size else 1
    return pairs


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, text in sheets.items():
        page = book.create_sheet(title)
        for line in text.splitlines():
            page.append(line.split(","))
    book.save(stream)
    return stream.getvalue()
