import argparse, sys, os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main():
    p = argparse.ArgumentParser()
    p.add_argument("c")
    p.add_argument("s")
    p.add_argument("--method")
    p.add_argument("--out")
    p.add_argument("--planner", default="auto")
    a = p.parse_args()
    import pevlib
    from pevlib.solve.methods import run

    r = run(pevlib.load_study(a.s), a.method, planner=a.planner)
    r.save(a.out)
    print(r, r.seconds)
