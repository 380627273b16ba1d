"""Small MAFs and studies, and what is read back from them."""

import pandas as pd

HEADER = "Hugo_Symbol\tVariant_Classification\tTumor_Sample_Barcode\tMutation_Status\n"


def maf(*rows, sequenced=None):
    """Each row is "tumour gene [class [status]]"."""
    text = "#version 2.4\n" + (f"#sequenced_samples: {sequenced}\n" if sequenced else "") + HEADER
    for row in map(str.split, rows):
        tumour, gene, kind, status = row + ["Missense_Mutation", "Somatic"][len(row) - 2 :]
        text += f"{gene}\t{kind}\t{tumour}\t{status}\n"
    return text


def tsv(*rows):
    return "".join("\t".join(row.split()) + "\n" for row in rows)


def meta(kind, datatype, file, stable_id=""):
    return (
        f"cancer_study_identifier: lung\ngenetic_alteration_type: {kind}\ndatatype: {datatype}\n"
        f"stable_id: {stable_id}\ndata_filename: {file}\n"
    )


def cases(ending, ids):
    return f"cancer_study_identifier: lung\nstable_id: lung_{ending}\ncase_list_ids: {tsv(ids)}"


def write(folder, files):
    """Write the files whose text is not None, and return the folder."""
    for name, text in files.items():
        if text is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
    return folder


def events(cohort):
    """Each tumour's events in alphabetical order, with ? after the unknown ones."""
    table = cohort.table()[sorted(cohort.names)]
    return {
        tumour: ",".join(name + "?" * pd.isna(x) for name, x in row.items() if pd.isna(x) or x)
        for tumour, row in table.iterrows()
    }
