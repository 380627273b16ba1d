"""A study's lists of the samples that were examined for each kind of alteration."""

from torch_skl.mhn.reading.mutations.folders import fields

_CATEGORIES = {
    "sequenced": "all_cases_with_mutation_data",
    "cna": "all_cases_with_cna_data",
    "sv": "all_cases_with_sv_data",
    "all": "all_cases_in_study",
}
_OTHER_ENDINGS = ("_cnaseq", "_complete", "_log2cna", *(f"_{ending}" for ending in _CATEGORIES))


def find_case_lists(texts: dict[str, str], study: str) -> dict[str, list[str]]:
    """The ids on each standard list, by the ending of its stable_id. ``texts`` is by file name."""
    files = {name: fields(text) for name, text in texts.items()}
    found = {}
    for ending in _CATEGORIES:
        ranks = {name: _rank(name, cases, ending, study) for name, cases in files.items()}
        if any(ranks.values()):
            text = files[max(ranks, key=ranks.__getitem__)].get("case_list_ids", "")
            ids = [name.strip() for name in text.split("\t" if "\t" in text else None)]
            found[ending] = list(dict.fromkeys(filter(None, ids)))
    return found


def _rank(name: str, cases: dict[str, str], ending: str, study: str) -> int:
    """How surely this is the list: by its stable_id, its category, or last by its file's name."""
    stable_id = cases.get("stable_id", "").lower()
    if stable_id == f"{cases.get('cancer_study_identifier', study)}_{ending}".lower():
        return 3
    agrees = stable_id.endswith(f"_{ending}")
    if stable_id.endswith(_OTHER_ENDINGS) and not agrees:
        return 0
    if cases.get("case_list_category") == _CATEGORIES[ending]:
        return 2
    return int(name.lower() == f"cases_{ending}.txt" and (agrees or not stable_id))
