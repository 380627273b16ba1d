import itertools
import math

import numpy as np
import pandas as pd
import pytest

from tests.cohorts import assert_noted, refused
from tests.mhn.reading.mutations.files import cases, meta, tsv, write
from torch_skl.cli import main
from torch_skl.mhn import Cohort

pytestmark = pytest.mark.filterwarnings("ignore:Tumours without", "ignore:Made 0 calls")
HEADER = (
    "Tumor_Sample_Barcode Hugo_Symbol Chromosome t_alt_count t_ref_count Variant_Classification"
)


def maf(*rows):
    """Each row is "tumour gene chromosome variant_reads reference_reads [class]"."""
    return tsv(HEADER, *(row + " Missense_Mutation" * (len(row.split()) == 5) for row in rows))


def calls_of(cohort):
    return sorted(map(" ".join, cohort.orders_table().itertuples(index=False)))


@pytest.fixture
def read(tmp_path):
    def read(text, clinical=None, orders="fractions", **options):
        write(tmp_path, {"calls.maf": text, "clinical.tsv": clinical})
        options["clinical"] = clinical and tmp_path / "clinical.tsv"
        return Cohort.read(tmp_path / "calls.maf", top=500, orders=orders, **options)

    return read


def test_a_larger_share_comes_first_if_it_is_clear_and_nested(read):
    clear = ["a A 1 500 500", "a B 2 200 800"]
    noisy = ["b A 1 5 5", "b B 2 2 8"]
    apart = ["c A 1 300 700", "c B 2 100 900"]
    lost_allele = ["d A 1 500 500", "d B 2 900 100"]
    twice = ["e A 1 100 900", "e A 1 500 500", "e B 2 300 700", "e B 2 500 500 Silent"]
    cohort = read(maf(*clear, *noisy, *apart, *lost_allele, *twice, "f A 1 NA NA"), purity=1)
    assert calls_of(cohort) == ["a A B", "e A B"]
    assert_noted(cohort, "2 calls", "in 2 of 6 tumours", "1 with fewer than two", "3 whose")


@pytest.mark.parametrize("seed", range(3))
def test_random_counts_give_the_calls_of_the_formula(read, seed):
    random = np.random.RandomState(seed)
    rows, expected = [], []
    for tumour in range(12):
        depths = random.randint(20, 400, size=random.randint(7, 16))
        variants = random.binomial(depths, random.uniform(0.02, 0.6, len(depths)))
        genes = random.randint(8, size=len(depths))
        mutations = list(zip(genes, variants / depths, depths, strict=True))
        rows += [f"t{tumour} G{g} 1 {round(v * n)} {round(n - v * n)}" for g, v, n in mutations]
        level = min(0.5, np.percentile(variants / depths, 65))
        largest = {g: (v, n) for g, v, n in sorted(mutations, key=lambda mutation: mutation[1:])}
        for (a, (v, n)), (b, (w, m)) in itertools.permutations(largest.items(), 2):
            first, second = min(1, v / level), min(1, w / level)
            error = math.sqrt(v * (1 - v) / n + w * (1 - w) / m) / level
            if len(depths) >= 10 and first - second > 1.96 * error and first + second > 1:
                expected.append(f"t{tumour} G{a} G{b}")
    cohort = read(maf(*rows))
    assert calls_of(cohort) == sorted(expected) != []
    assert_noted(cohort, "Estimated the purity", "--purity")


@pytest.mark.parametrize("chromosome", ["X", "chrX", "23", "NA"])
def test_a_man_has_one_x(read, chromosome):
    rows = [f"{x} {y}" for x in "mfu" for y in ("A 1 300 700", f"ATRX {chromosome} 450 550")]
    cohort = read(maf(*rows), tsv("id Sex", "m Male", "f F", "u NA"), purity=1)
    assert calls_of(cohort) == ["f ATRX A", "m A ATRX"]
    assert_noted(cohort, "1 mutation on X or Y", "column SEX")


IMPURE = maf("a A 1 200 800", "a B 2 100 900", "b A 1 200 800", "b B 2 100 900")


@pytest.mark.parametrize("purity", [0.4, 40, "0.4", "40%"])
def test_a_purity_is_a_share_or_a_percentage(read, purity):
    with pytest.warns(UserWarning, match="without a purity.*--purity"):
        assert read(IMPURE).orders is None
    assert calls_of(read(IMPURE, purity=purity)) == ["a A B", "b A B"]


@pytest.mark.parametrize("cells", [("0.4", "1"), ("40", "100"), ("40%", "NA")])
def test_a_purity_for_each_tumour(read, cells):
    cohort = read(IMPURE, tsv("id Purity", f"a {cells[0]}", f"b {cells[1]}"), purity="Purity")
    assert calls_of(cohort) == ["a A B"]
    assert_noted(cohort, "from the column 'Purity'")


def test_depth_serves_without_reference_reads(read):
    text = maf("a A 1 500 1,000", "a B 2 200 1000").replace("t_ref_count", "t_depth")
    assert calls_of(read(text, purity=1)) == ["a A B"]
    with refused("line 2, column 't_alt_count'", "more variant reads"):
        read(text.replace("1,000", "400"), purity=1)


@pytest.mark.parametrize(
    ("text", "options", "phrase"),
    [
        (maf("a A 1 5 5", "a B 1 -1 5"), {}, "line 3, column 't_alt_count': '-1'"),
        (maf("a A 1 5 0.5"), {}, "line 2, column 't_ref_count'"),
        (maf("a A 1 NA NA"), {}, "no read counts"),
        *((IMPURE, {"purity": x}, "--purity") for x in (0, 250, -1, math.nan, True, "0")),
        (IMPURE, {"purity": "P"}, "--clinical"),
        (IMPURE, {"purity": "P", "clinical": tsv("id P", "a 50", "b 250")}, "line 3, column 'P'"),
        (IMPURE, {"purity": "P", "clinical": tsv("id P", "a 0", "b 1")}, "line 2, column 'P'"),
    ],
)
def test_bad_input_is_refused_with_its_place(read, text, options, phrase):
    with refused(phrase):
        read(text, **options)


def test_only_a_maf_with_counts_gets_the_hint(read):
    def has_hint(cohort):
        return any("--orders fractions" in note for note in cohort.notes)

    assert has_hint(read(IMPURE, orders=None))
    assert not has_hint(read(IMPURE, purity=0.4))
    assert not has_hint(read(maf("a A 1 NA NA"), orders=None))


def test_a_study_gives_sex_and_purity(tmp_path):
    files = {
        "meta_mutations.txt": meta("MUTATION_EXTENDED", "MAF", "mutations.txt"),
        "mutations.txt": maf("a A 1 200 800", "a B X 220 780"),
        "meta_samples.txt": meta("CLINICAL", "SAMPLE_ATTRIBUTES", "samples.txt"),
        "samples.txt": tsv("SAMPLE_ID PATIENT_ID TUMOR_PURITY", "a p 40"),
        "meta_patients.txt": meta("CLINICAL", "PATIENT_ATTRIBUTES", "patients.txt"),
        "patients.txt": tsv("PATIENT_ID SEX", "p Male"),
        "case_lists/cases_sequenced.txt": cases("sequenced", "a"),
    }
    cohort = Cohort.read(write(tmp_path, files), top=2, orders="fractions", purity="TUMOR_PURITY")
    assert calls_of(cohort) == ["a A B"]


def test_the_command_writes_thousands_of_calls_that_read_back(tmp_path):
    rows = [f"a G{j} 1 {500 - 300 * (j % 2)} {500 + 300 * (j % 2)}" for j in range(200)]
    path = write(tmp_path, {"calls.maf": maf(*rows, "b G1 1 5 5")}) / "calls.maf"
    table, orders = tmp_path / "table.csv", tmp_path / "orders.tsv"
    flags = ["--top", "200", "--orders", "fractions", "--purity", "1"]
    assert main(["table", str(path), *flags, "-o", str(table), "--orders-output", str(orders)]) == 0
    written = pd.read_csv(orders, sep="\t")
    assert list(written) == ["id", "first", "second"]
    expected = sorted(f"a G{j} G{k}" for j in range(0, 200, 2) for k in range(1, 200, 2))
    assert (
        calls_of(Cohort.read(table, columns=[f"G{j}" for j in range(200)], orders=orders))
        == expected
    )


def test_idh1_comes_first_in_gliomas(shared):
    cohort = Cohort.read(shared / "data/glioma.maf.gz", orders="fractions")
    counts = cohort.orders_table().groupby(["first", "second"]).size()
    assert counts.get(("TP53", "IDH1"), 0) <= 5
    for gene in ("CIC", "NOTCH1"):
        assert counts["IDH1", gene] >= 5
        assert (gene, "IDH1") not in counts
