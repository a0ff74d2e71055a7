"""One Atlanta simulation against STIsim on a like-sized model, timed in turns in one run.

Usage: python benchmarks/against_stisim.py PYTHON [--years 60]

PYTHON is the interpreter of a venv that has `stisim`. Both models have 10,000 men, weekly steps,
HIV with testing and ART, gonorrhea and chlamydia, and arrivals and exits between 15 and 65. They
differ otherwise. Ours has three fitted layers, acts with condoms and positions, two sites for each
STI and a viral-load curve, and grows to 12,000 men. STIsim's has one age-matched network, one site,
CD4 counts, and results at every step; it is not calibrated. STIsim gets its leanest public set-up,
and its start-up and first year, which include compiling, are not counted.
"""

import argparse
import statistics
import subprocess
import sys
import time

MEN, YOUNGEST, OLDEST, FIRST_YEAR = 10_000, 15, 65, 1970
YEARS_A_TURN = 5


def build_peer(years):
    import numpy as np
    import starsim as ss
    import stisim as sti

    class Replacement(ss.Demographics):
        def step(self):
            people = self.sim.people
            people.request_removal((people.age >= OLDEST).uids)
            if (vacancies := MEN - len(people)) > 0:
                newcomers = people.grow(vacancies)
                # The network gives its traits only to newborns; Debut then makes them 15.
                people.age[newcomers], people.female[newcomers] = 0, False

    class Debut(ss.Intervention):
        def step(self):
            age = self.sim.people.age
            age[(age < 1).uids] = YOUNGEST

    def at_all_ages(value):
        return {group: [value] * 3 for group in ("teens", "young", "adult")}

    ss.options.crn = False
    lean = {"dt": ss.weeks(1), "age_bins": None, "sex_keys": None}
    hiv, ng, ct = (
        disease(beta_m2m=risk, init_prev=ss.bernoulli(p=prevalence), **lean)
        for disease, risk, prevalence in (
            (sti.HIV, 0.004, 0.15),
            (sti.Gonorrhea, 0.25, 0.05),
            (sti.Chlamydia, 0.12, 0.05),
        )
    )
    network = sti.AgeApproxMSM(
        p_msm=ss.bernoulli(p=1.0),
        debut_m=ss.constant(YOUNGEST),
        age_diff_pars=at_all_ages((0, 10)),
        p_pair_form=ss.bernoulli(p=0.1),
        p_matched_stable=[0.2, 0.1, 0],
        # STIsim counts these months down in steps, so they last that many weeks.
        stable_dur_pars=at_all_ages([ss.months(150)] * 2),
        casual_dur_pars=at_all_ages([ss.months(50)] * 2),
        **{"prop_m0": 0.5, "prop_m2": 0.1, "m1_conc": 0.5, "m2_conc": 2.0},
    )
    network.pars.condom_data = 0.3
    people = ss.People(MEN, age_data=np.array([[age, 1.0] for age in range(YOUNGEST, OLDEST)]))
    people.female.default = False
    return ss.Sim(
        people=people,
        start=FIRST_YEAR,
        stop=FIRST_YEAR + 1 + years,
        dt=ss.weeks(1),
        networks=network,
        diseases=[hiv, ng, ct],
        connectors=[sti.hiv_ng(hiv, ng), sti.hiv_ct(hiv, ct)],
        demographics=[Replacement(), ss.Deaths(death_rate=ss.peryear(4))],
        interventions=[Debut(), sti.HIVTest(test_prob_data=0.4, start=FIRST_YEAR), sti.ART()],
        copy_inputs=False,
        verbose=0,
    )


def serve_peer(years):
    """Run the peer for a number of weeks at each request, and print the CPU seconds."""
    sim = build_peer(years)
    sim.init()
    for request in sys.stdin:
        began = time.process_time()
        for _ in range(int(request)):
            sim.run_one_step()
        print(f"seconds {time.process_time() - began}", flush=True)


def compare(python, years):
    from cascadefit import load_study

    simulator = load_study("atlanta").stages()[0].simulator
    command = [python, __file__, "--serve", "--years", str(years)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def peer_seconds(weeks):
            print(weeks, file=peer.stdin, flush=True)
            return float(
                next(line for line in peer.stdout if line.startswith("seconds")).split()[1]
            )

        peer_seconds(52)
        theirs, ours = [], []
        for seed in range(years // YEARS_A_TURN):
            theirs.append(peer_seconds(52 * YEARS_A_TURN))
            began = time.process_time()
            simulator({}, seed)
            ours.append(time.process_time() - began)
    peer_total, our_mean = statistics.mean(theirs) * 60 / YEARS_A_TURN, statistics.mean(ours)
    print(f"STIsim, 60 years{'' if years == 60 else f' (from {years})'}: {peer_total:.0f} CPU s")
    print(f"cascadefit, 60 years: {our_mean:.2f} CPU s ({min(ours):.2f} to {max(ours):.2f})")
    print(f"ratio: {peer_total / our_mean:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", nargs="?", default=sys.executable)
    parser.add_argument("--years", type=int, default=60)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve_peer(arguments.years)
    else:
        compare(arguments.python, arguments.years)
