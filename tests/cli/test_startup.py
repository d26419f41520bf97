import subprocess
import sys


def run(code):
    prelude = "import gc, sys\nfrom stiefeldl.cli.startup import quick_imports\n"
    subprocess.run([sys.executable, "-c", prelude + code], check=True)


def test_learning_puts_off_large_imports_that_still_work():
    run("""
with quick_imports():
    import stiefeldl.cli.jobs.learn
assert not any(name.startswith(("scipy.stats", "matplotlib")) for name in sys.modules)
assert gc.isenabled() and gc.get_freeze_count()
import scipy
assert scipy.stats.norm.cdf(0) == 0.5
""")


def test_pandas_is_imported_only_once_it_is_used():
    # Not through the job, since scikit-learn 1.6 does use it, to read its version.
    run("""
with quick_imports():
    import pandas as pd
assert not any(name.startswith("pandas") for name in sys.modules)
assert pd.Series([1, 2]).sum() == 3
""")


def test_a_module_that_needs_statistics_at_once_gets_the_real_ones():
    run("""
with quick_imports():
    from scipy import stats
    from scipy.stats.mstats import gmean
assert stats.norm is sys.modules["scipy.stats"].norm and abs(gmean([1, 4]) - 2) < 1e-12
""")
