"""Large cohorts, made cheaply: one recording and its results are copied under many ids."""

from dataclasses import replace

from ephyslake.store.catalog.documents import new_store_path, to_checked_json
from ephyslake.store.catalog.lake import entry_path, result_path


def clone(lake, id, count):
    """Make `count` recordings of the lake's only one. Each has stores of its own, as after an ingest."""
    store = lake._store
    entry, root = store.entry(id), store.storage.root
    results = [result for name in store.analyses() for result in store.results(name)]
    contents = {
        ref: {
            name: (root / ref.path / name).read_bytes() for name in store.storage.files(ref.path, deep=True)
        }
        for ref in (entry.samples, *(result.store for result in results))
    }

    def copied(ref):
        path = new_store_path(ref.path.rpartition("/")[0], id)
        for name, data in contents[ref].items():
            (root / path / name).parent.mkdir(parents=True, exist_ok=True)
            (root / path / name).write_bytes(data)
        return ref._replace(path=path)

    for number in range(1, count):
        name = f"{id}{number:05}"
        text = {"subject": f"{number // 2:05}", "group": "AB"[number % 2], "age": str(20 + number % 50)}
        copy = replace(entry, id=name, version=1, text=text, samples=copied(entry.samples))
        (root / entry_path(name, 1)).write_bytes(to_checked_json(copy.document()))
        for result in results:
            own = replace(
                result, recordings=[name], needs={name: result.needs[id]}, store=copied(result.store)
            )
            (root / result_path(own)).write_bytes(to_checked_json(own.document()))
