"""Small family models whose ingredients a seed picks, and whose numbers a parameter shuffles."""

import functools
import math
import random

import jax
import jax.numpy as jnp
import numpy as np

import jaxmarriage as jm
from jaxmarriage import family as fm

PEOPLE = ("woman", "man")
AGES = (20, 25, 30, 35)
UNIONS = ("cohabiting", "married", "covenant")
NODES = {"finite": (3, 1), "triple": (0.5, -1.0, 2.0), "chain": (0, 2), "stock": (0.0, 0.6, 2.0)}
KINDS = (*NODES, "ar1", "tauchen", "shock")


@functools.cache
def uniform(*key):
    return random.Random(repr(key)).random()


def sin(x):
    return jnp.sin(x) if isinstance(x, jax.Array) else math.sin(x)


def where(condition, a, b):
    return jnp.where(condition, a, b) if isinstance(condition, jax.Array) else a if condition else b


def random_mixture(seed, kinds=KINDS, **fixed):
    """A mixture with few enough states for the brute force."""
    rng = random.Random(seed)
    unions = fixed.get("kinds_of_union", rng.choice((0, 1, 1, 2, 2, 3)))
    owners = [*PEOPLE, *(("couple", "couple", "single_woman", "single_man") if unions else PEOPLE)]
    while True:
        plan = [
            (owner, name, rng.choice(kinds), rng.choice((*PEOPLE, "both", "nobody")))
            for owner, name in zip(owners, ("x", "x", "y", "z", "v", "w"), strict=False)
            if rng.random() < 0.8
        ]
        shared = [kind for owner, _, kind, _ in plan if not owner.startswith("single")]
        if math.prod(3 if x in ("triple", "stock", "ar1") else 2 for x in shared) <= 36:
            break
    recipe = {
        "kinds_of_union": unions,
        "partners": rng.choice(("given", "market", "own market")) if unions else "none",
        "mortal": rng.random() < 0.6,
        "entry": rng.choice(("default", "lottery", "table", "choice")),
    }
    return Mixture(seed=seed, plan=tuple(plan), **recipe | fixed)


class Mixture(jm.Family):
    """Each hook is a wave in some of the variables that it may read, and `phase` shifts them all.

    `plan` has the owner, name, kind and keeper of each state.
    """

    seed: int = jm.setting(0)
    plan: tuple = jm.setting(())
    kinds_of_union: int = jm.setting(1)
    partners: str = jm.setting("given")
    mortal: bool = jm.setting(False)
    entry: str = jm.setting("default")
    phase: jax.Array = jm.parameter(0.0)

    def pick(self, options, *key):
        return options[int(len(options) * uniform(self.seed, *key))]

    def wave(self, home, names, *key):
        """A number in [−1, 1]."""
        angle = (1 + uniform(self.seed, *key)) * (self.phase + 10)
        for name in names:
            weight = uniform(self.seed, name, *key)
            if weight < 0.55:
                angle += (0.4 + 2 * weight) * home[name]
        return sin(angle)

    def chance(self, *arguments):
        return 0.5 + 0.4 * self.wave(*arguments)

    def kinds(self, status):
        """The kind of each state, by the name that a home of this status has for it."""
        if status == "pair":
            return {
                name if "." in name else f"{x}.{name}": kind
                for x in PEOPLE
                for name, kind in self.kinds(f"single_{x}").items()
            }
        found, alone = {}, status.removeprefix("single_")
        for owner, name, kind, keeper in self.plan:
            if owner in PEOPLE and (alone == owner or alone not in PEOPLE):
                found[f"{owner}.{name}"] = kind
            kept = owner == "couple" and (alone not in PEOPLE or keeper in (alone, "both"))
            if kept or owner == status:
                found[name] = kind
        return found

    def lasting(self, status):
        return {name: kind for name, kind in self.kinds(status).items() if kind != "shock"}

    def early(self, home):
        return ["age", *self.lasting(home.status)]

    def late(self, home):
        return ["age", *self.kinds(home.status), *self.choices(home)]

    def outcome(self, kind, home, names, *key, sure=False):
        """A value or a lottery for a state of this kind."""
        nodes, wave = NODES[kind], self.wave(home, names, "value", *key)
        form = self.pick(("sure", "maybe", "lottery"), *key)
        value = where(wave > 0, nodes[0], nodes[-1])
        if kind == "stock":
            value = 1 + 0.9 * wave
        if sure or form == "sure":
            return value
        chance = self.chance(home, names, "chance", *key)
        if form == "maybe":
            return fm.maybe(chance, value, nodes[1])
        return fm.Lottery([nodes[0], value, nodes[1]], [0.3 * chance, 0.7 * chance, 1 - chance])

    def rule(self, home, *key, forms=("both", "consent", "joint", "either")):
        key, names = (home.status, *key), self.early(home)
        form = self.pick(forms, "form", *key)
        if form == "either":
            first = self.rule(home, 1, *key, forms=("both", "consent", "joint"))
            second = self.rule(home, 2, *key, forms=("both", "joint", "accept", "refuse"))
            return fm.Either(self.chance(home, names, "law", *key), first, second)
        costs = tuple(0.3 * self.wave(home, names, x, *key) for x in PEOPLE)
        cost = self.pick((0.0, costs[0], costs), "cost", *key)
        if form in ("accept", "refuse"):
            return (fm.Accept if form == "accept" else fm.Refuse)(cost=cost)
        sd = self.pick((None, 0.7, 0.3 + self.chance(home, names, "sd", *key)), "sd", *key)
        rules = {"both": fm.BothGain, "consent": fm.MutualConsent, "joint": fm.JointGain}
        return rules[form](cost=cost, sd=sd)

    def ages(self):
        return AGES

    def unions(self):
        return UNIONS[: self.kinds_of_union]

    def statuses(self):
        owners = [x for x in PEOPLE if self.unions() or x in self.states()] or ["woman"]
        return [*(f"single_{x}" for x in owners), *self.unions()]

    def states(self):
        states = {}
        for owner, name, kind, keeper in self.plan:
            kept = {"kept_by": keeper} if owner == "couple" else {}
            if kind == "chain":
                up, down = (self.chance(None, (), owner, name, k) for k in range(2))
                state = fm.Chain(NODES[kind], [[1 - up, up], [down, 1 - down]], **kept)
            elif kind == "ar1":
                state = fm.AR1(0.6, 0.4, nodes=3, **kept)
            elif kind == "tauchen":
                state = fm.AR1(self.chance(None, (), owner, name), 0.5, nodes=2, limit=0.7, **kept)
            elif kind == "shock":
                state = fm.Shock(0.5, nodes=2, **kept)
            elif kind == "stock":
                state = fm.Stock(NODES[kind], **kept)
            else:
                state = fm.Finite(NODES[kind], **kept) if kept else NODES[kind]
            states.setdefault(owner, {})[name] = state
        return states

    def discount(self, age):
        return 0.9 + 0.05 * sin(age + self.phase)

    def choices(self, home):
        own = {f"{home.members[0].name}.works": (0, 1)}
        menus = ({}, own, own, {"hours": (0.0, 0.5, 1.0)}, own | {"moves_house": (1, 0)})
        return self.pick(menus, "menu", home.status)

    def offered(self, home):
        menu = self.choices(home)
        if not menu or self.pick((True, False, False), "all on offer", home.status):
            return True
        name, values = next(iter(menu.items()))
        return (home[name] == values[-1]) | (self.wave(home, self.late(home), "offer") > -0.5)

    def taste_shocks(self, home):
        options = math.prod(map(len, self.choices(home).values()))
        kind = self.pick((None, fm.Logit, fm.Probit if options == 2 else fm.Logit), home.status)
        return kind and kind(self.chance(home, self.early(home), "tastes"))

    def resources(self, home):
        return 2 + self.wave(home, self.late(home), "resources", home.status)

    def utility(self, person, home):
        value = 0.4 * self.wave(home, self.late(home), "utility", person.name, home.status)
        value += sum(0.05 * sin(3.0 * home[x] + home.age + 0.3) for x in self.choices(home))
        return value - 1 / home.spending

    def transition(self, home):
        return {
            name: self.outcome(kind, home, self.late(home), "next", name, home.status)
            for name, kind in self.kinds(home.status).items()
            if kind in ("finite", "triple", "stock") and uniform(self.seed, name, home.status) < 0.8
        }

    def survival(self, person, home):
        if not self.mortal:
            return None
        return 0.85 + 0.1 * self.wave(home, self.late(home), "survival", person.name)

    def terminal(self, person, home):
        if self.pick((True, False, False), "no terminal"):
            return None
        return 0.5 * self.wave(home, self.late(home), "terminal", person.name)

    def fixed_power(self, home):
        return self.chance(home, self.early(home), "power", home.status)

    def separation(self, home):
        return self.rule(home, "separation")

    def moves(self, home):
        others = [x for x in self.unions() if x != home.status]
        return {x: self.rule(home, x) for x in others if uniform(self.seed, home.status, x) < 0.85}

    def divide(self, home, hook, needed):
        given = {}
        for name, kind in self.lasting("pair").items():
            short = name.partition(".")[2]
            new = name not in self.kinds(home.status) and short not in self.kinds(home.status)
            if (new and needed) or (kind in NODES and uniform(self.seed, hook, name) < 0.4):
                if kind in NODES:
                    given[name] = self.outcome(kind, home, self.early(home), hook, name)
                else:
                    given[name] = 0.0 if kind == "ar1" else fm.maybe(0.3, -0.7, 0.7)
        return given

    def part(self, home):
        return self.divide(home, "part", needed=True)

    def widowed(self, home):
        return self.divide(home, "widowed", needed=False)

    def partner(self, home):
        if self.partners != "given":
            return None
        other = "single_man" if home.has_woman else "single_woman"
        own = {name.split(".")[-1]: kind for name, kind in self.lasting(home.status).items()}
        states = {}
        for name, kind in self.lasting(other).items():
            short = name.split(".")[-1]
            if own.get(short) == kind and uniform(self.seed, "same", name, other) < 0.6:
                states[short] = fm.SAME
            elif kind in NODES and uniform(self.seed, "partner", name) < 0.8:
                states[short] = self.outcome(kind, home, self.early(home), "partner", name)
        return fm.Partner(self.chance(home, self.early(home), "meets", home.status), states)

    def market(self, pair):
        rate = 0.5 * self.chance(pair, self.early(pair), "rate")
        if self.partners == "own market":
            return fm.Search(rate, meetings=harmonic)
        elasticity = 0.3 * self.chance(pair, ["age"], "elasticity")
        return fm.Search(rate, elasticity) if self.partners == "market" else None

    def courtship(self, pair):
        return self.rule(pair, "courtship")

    def join(self, pair):
        given = {}
        for owner, name, kind, keeper in self.plan:
            if owner != "couple" or kind == "shock":
                continue
            if kind in NODES and (keeper == "both" or uniform(self.seed, "join", name) < 0.6):
                names, sure = self.early(pair), keeper != "nobody"
                given[name] = self.outcome(kind, pair, names, "join", name, sure=sure)
            elif keeper == "both":
                given[name] = pair[f"man.{name}"]
        return given

    def entrants(self):
        if self.entry == "default":
            return None
        groups = []
        for status in self.statuses():
            mass = (0.8 if status in self.unions() else 1.5) * self.chance(None, (), status) + 0.5
            kinds = {name: kind for name, kind in self.lasting(status).items() if kind in NODES}
            states = {name: self.outcome(x, None, (), status, name) for name, x in kinds.items()}
            if self.entry == "table":
                mass = np.array([0.1, 0.4, 0.2, 0.3]) * mass
                for name, kind in list(kinds.items())[:2]:
                    values = (0.2, 0.6, 1.7) if kind == "stock" else NODES[kind]
                    states[name] = np.array([self.pick(values, status, name, k) for k in range(4)])
            if self.entry == "choice" and kinds and status not in self.unions():
                name = self.pick(list(kinds), "chosen", status)
                nodes = NODES[kinds[name]]
                states[name] = fm.Choose(nodes, [0.2 * self.wave(None, (), x) for x in nodes], 0.4)
            groups.append(fm.Group(status, mass, states))
        return groups

    def groups(self):
        return {
            "band": fm.Bins("age", (20, 30, 35)),
            "class": fm.Bins("spending", (1, 1.7, 2.4, 3)),
        }

    def observe(self, home):
        found = {}
        number = self.wave(home, self.late(home), "number", home.status) + home.spending
        rich = home.spending > 1.9
        for person in PEOPLE:
            if f"single_{person}" not in self.statuses():
                continue
            of = "women" if person == "woman" else "men"
            status = self.pick([f"single_{person}", *self.unions()], "grouped", of)
            finite = [x for x, kind in self.kinds(status).items() if kind in NODES]
            finite = [x for x in finite if self.kinds(status)[x] != "stock"]
            menu = self.choices(fm.Home(status, self.unions(), {}))
            by = self.pick([*finite, *menu] or ["class"], "by", of)
            asked = {
                "alive": fm.total(1.0, of=of),
                "spending": fm.mean(home.spending, of=of),
                "variance": fm.variance(number, rich, by=("class", "band"), of=of),
                "stay_rich": fm.mean(rich, of=of, previously=rich),
            }
            if home.status == status:
                asked["grouped"] = fm.mean(number, by=(by, "age"), of=of)
                asked["shares"] = fm.shares(by, rich, by=(), of=of)
            if self.unions():
                asked["couples"] = fm.mean(home.couple, of=of)
                asked["were_single"] = fm.total(number, by="class", of=of, previously=home.single)
                asked["weddings"] = fm.flow("single", "couple", of=of)
                asked["partings"] = fm.hazard("couple", "single", of=of)
                asked["moves"] = fm.hazard(self.unions()[0], self.unions()[-1], of=of)
            found |= {f"{name}_{of}": x for name, x in asked.items()}
        return found


def harmonic(women, men):
    return 2 * women * men / (women + men)
