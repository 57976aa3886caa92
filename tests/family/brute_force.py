"""A plain solver of finite family models with no saving, from the timing in the manual.

It calls a model's hooks one household at a time, with Python numbers, and shares no arithmetic
with the engine. A household is a status and a dict of states. A draw lists (outcome, chance).
"""

import itertools
import math
from collections import defaultdict
from functools import cache
from types import SimpleNamespace

import jax
import numpy as np

from jaxmarriage import family as fm

PEOPLE = ("woman", "man")
SEXES = {"woman": "women", "man": "men"}


def cdf(x):
    return 0.5 * math.erfc(-x / math.sqrt(2))


def pdf(x):
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def outcomes(given):
    if isinstance(given, fm.Lottery):
        return list(zip(given.values.tolist(), given.chances.tolist(), strict=True))
    return [(np.asarray(given).item(), 1.0)]


def together(draws):
    """Independent draws by name, as one draw of dicts."""
    return [
        (dict(zip(draws, (x for x, _ in each), strict=True)), math.prod(p for _, p in each))
        for each in itertools.product(*draws.values())
    ]


def rouwenhorst(size, stay):
    matrix = np.ones((1, 1))
    for n in range(2, size + 1):
        old, matrix = matrix, np.zeros((n, n))
        matrix[:-1, :-1] += stay * old
        matrix[1:, 1:] += stay * old
        matrix[:-1, 1:] += (1 - stay) * old
        matrix[1:, :-1] += (1 - stay) * old
        matrix[1:-1] /= 2
    return matrix


def tauchen(nodes, mean, sd):
    return np.diff([0, *(cdf(((a + b) / 2 - mean) / sd) for a, b in itertools.pairwise(nodes)), 1])


class State:
    """A declared state's nodes, its start and its own motion."""

    def __init__(self, declared):
        self.kept_by = getattr(declared, "kept_by", None)
        self.passing, self.stock = isinstance(declared, fm.Shock), isinstance(declared, fm.Stock)
        self.matrix, start = None, [1.0]
        if isinstance(declared, fm.Shock):
            nodes, weights = np.polynomial.hermite_e.hermegauss(declared.size)
            nodes, start = declared.sd * nodes, weights / weights.sum()
        elif isinstance(declared, fm.AR1):
            size, spread = declared.size, declared.sd / math.sqrt(1 - declared.persistence**2)
            nodes = np.linspace(-1, 1, size) * (declared.limit or spread * math.sqrt(size - 1))
            if declared.limit:
                self.matrix = [tauchen(nodes, declared.persistence * x, declared.sd) for x in nodes]
                start = tauchen(nodes, 0, spread)
            else:
                self.matrix = rouwenhorst(size, (1 + declared.persistence) / 2)
                start = np.linalg.matrix_power(self.matrix, 2000)[0]
        elif isinstance(declared, tuple | range):
            nodes = declared
        else:
            nodes, self.matrix = declared.values, getattr(declared, "matrix", None)
        self.nodes = np.asarray(nodes).tolist()
        self.start = list(zip(self.nodes, start, strict=False))

    def land(self, draw):
        """A draw of values, as a draw of nodes."""
        landed = defaultdict(float)
        for value, chance in draw:
            if self.stock:
                for node, unit in zip(self.nodes, np.eye(len(self.nodes)), strict=True):
                    landed[node] += chance * np.interp(value, self.nodes, unit)
            else:
                (node,) = (x for x in self.nodes if abs(x - value) < 1e-9)
                landed[node] += chance
        return [(node, chance) for node, chance in landed.items() if chance]

    def move(self, value):
        if self.matrix is None:
            return [(value, 1.0)]
        return list(zip(self.nodes, self.matrix[self.nodes.index(value)], strict=True))


class Home:
    """What a hook sees. It is `lenient` for `observe`, where what is missing is NaN."""

    def __init__(self, status, unions, values, lenient=False):
        self.status, self.values, self.lenient = status, values, lenient
        self.single, self.couple = status.startswith("single_"), status in unions
        self.has_woman, self.has_man = status != "single_man", status != "single_woman"
        vars(self).update({union: status == union for union in unions})
        self.woman, self.man = Person(self, "woman"), Person(self, "man")
        self.members = [x for x in (self.woman, self.man) if getattr(self, f"has_{x.name}")]

    def __getitem__(self, name):
        return self.values.get(name, math.nan) if self.lenient else self.values[name]

    __getattr__ = __getitem__


class Person:
    def __init__(self, home, name):
        self.home, self.name, self.is_woman = home, name, name == "woman"

    def __getattr__(self, name):
        return self.home[f"{self.name}.{name}"]


def owned(person, states):
    """A single's states, as a pair or a parting couple names them."""
    return {x if "." in x else f"{person}.{x}": value for x, value in states.items()}


def decide(rule, union, otherwise, weight, *, joining):
    """The chance of the union, and what each expects besides the values of the two outcomes."""
    if isinstance(rule, fm.Either):
        sides = [
            decide(x, union, otherwise, weight, joining=joining)
            for x in (rule.rule, rule.otherwise)
        ]
        return tuple(rule.chance * a + (1 - rule.chance) * b for a, b in zip(*sides, strict=True))
    cost = np.broadcast_to(np.asarray(rule.cost, float), 2)
    hers, his = union - otherwise + (-cost if joining else cost)
    margin = {
        fm.BothGain: min(hers, his),
        fm.MutualConsent: max(hers, his),
        fm.JointGain: weight * hers + (1 - weight) * his,
        fm.Accept: math.inf,
        fm.Refuse: -math.inf,
    }[type(rule)]
    chance, bonus = float(margin >= 0), 0.0
    if rule.sd is not None:
        chance, bonus = cdf(margin / rule.sd), rule.sd * pdf(margin / rule.sd)
    return chance, bonus - cost * (chance if joining else 1 - chance)


def choose(shocks, values):
    """The chance of each option, and the expected shock."""
    if shocks is None or len(values) == 1:
        return np.eye(len(values))[np.argmax(values)], 0.0
    if isinstance(shocks, fm.Probit):
        gap = (values[1] - values[0]) / shocks.scale
        return np.array([cdf(-gap), cdf(gap)]), shocks.scale * pdf(gap)
    odds = np.exp((values - values.max()) / shocks.scale)
    best = values.max() + shocks.scale * math.log(odds.sum())
    return odds / odds.sum(), best - odds @ values / odds.sum()


class Period:
    """What one model's hooks say at one age. Values are arrays by household and person."""

    def __init__(self, model, period):
        self.model = jax.tree.map(lambda x: np.asarray(x).tolist(), model)
        ages, self.unions = list(model.ages()), tuple(model.unions())
        self.clock, self.last = {"age": ages[period], "period": period}, period == len(ages) - 1
        declared = self.model.states()

        def of(owner, prefix=""):
            return {prefix + name: State(x) for name, x in declared.get(owner, {}).items()}

        self.people = PEOPLE if self.unions else [x for x in PEOPLE if x in declared] or ["woman"]
        self.shared = of("couple")
        self.states = {
            f"single_{x}": of(x, f"{x}.")
            | {name: state for name, state in self.shared.items() if state.kept_by in (x, "both")}
            | of(f"single_{x}")
            for x in self.people
        } | {x: of("woman", "woman.") | of("man", "man.") | self.shared for x in self.unions}
        self.households = [
            (status, dict(zip(self.lasting(status), values, strict=True)))
            for status in self.states
            for values in itertools.product(*(x.nodes for x in self.lasting(status).values()))
        ]
        self.size = len(self.households)
        self.position = {(s, *x.values()): i for i, (s, x) in enumerate(self.households)}
        self.singles = {x: self.having(f"single_{x}") for x in self.people}
        for name in ("situations", "parting", "widowed", "pair", "partners", "observed"):
            setattr(self, name, cache(getattr(self, name)))

    def lasting(self, status):
        return {name: x for name, x in self.states[status].items() if not x.passing}

    def having(self, *statuses):
        return [i for i, (status, _) in enumerate(self.households) if status in statuses]

    def home(self, status, values, lenient=False):
        return Home(status, self.unions, values | self.clock, lenient)

    def spread(self, status, draws):
        """The chance of each household. States with no draw are at their start."""
        landed = {
            name: x.land(draws.get(name, x.start)) for name, x in self.lasting(status).items()
        }
        chances = np.zeros(self.size)
        for states, chance in together(landed):
            chances[self.position[status, *states.values()]] += chance
        return chances

    def around(self, status, states):
        """The weight of each household in a point, which may lie between a stock's nodes."""
        return self.spread(status, {name: [(x, 1.0)] for name, x in states.items()})

    def alone(self, states, person, given):
        """The single whom one spouse becomes."""
        status = f"single_{person}"
        draws = {name: outcomes(states[name]) for name in self.lasting(status) if name in states}
        for name in self.lasting(status):
            (full,) = owned(person, {name: None})
            if full in given:
                draws[name] = outcomes(given[full])
        return self.spread(status, draws)

    def widowed(self, person):
        """By row, whom each couple's survivor becomes."""
        matrix = np.zeros((self.size, self.size))
        for i in self.having(*self.unions):
            status, states = self.households[i]
            matrix[i] = self.alone(states, person, self.model.widowed(self.home(status, states)))
        return matrix

    def parting(self, status, *items):
        states, model = dict(items), self.model
        home = self.home(status, states)
        singles = np.array([self.alone(states, x, model.part(home)) for x in PEOPLE])
        rule = model.separation(home) or fm.BothGain()
        return rule, singles, self.around(status, states), self.weight(status, states)

    def weight(self, status, states):
        if status in self.unions:
            return self.model.fixed_power(self.home(status, states))
        return float(status == "single_woman")

    def situations(self, i):
        """For each draw of the passing shocks: its chance, the taste shocks and the options."""
        (status, states), model, found = self.households[i], self.model, []
        passing = {name: x.start for name, x in self.states[status].items() if x.passing}
        menu = model.choices(self.home(status, {}))
        for shocks, chance in together(passing):
            options = [
                self.option(status, states | shocks | dict(zip(menu, picks, strict=True)))
                for picks in itertools.product(*menu.values())
            ]
            tastes = model.taste_shocks(self.home(status, states | shocks))
            found.append((chance, tastes, [x for x in options if x]))
        return found

    def option(self, status, values):
        """Each member's payoff, with `terminal`, and their chances of each next household."""
        model, home = self.model, self.home(status, values)
        if not model.offered(home):
            return None
        values = values | {"spending": model.resources(home)}
        home, payoff, onward = self.home(status, values), np.zeros(2), np.zeros((2, self.size))
        lives = {x.name: 0.0 if self.last else model.survival(x, home) for x in home.members}
        lives = {name: 1.0 if chance is None else chance for name, chance in lives.items()}
        if not self.last:
            draws = {name: x.move(values[name]) for name, x in self.lasting(status).items()}
            draws |= {name: outcomes(x) for name, x in model.transition(home).items()}
            moved = self.spread(status, draws)
        for person in home.members:
            j, own = PEOPLE.index(person.name), lives[person.name]
            end = (1 - own) * (model.terminal(person, home) or 0.0)
            payoff[j] = model.utility(person, home) + model.discount(home.age) * end
            if not self.last:
                spouse = lives.get(PEOPLE[1 - j], 1.0)
                onward[j] = own * spouse * moved
                if spouse < 1:
                    onward[j] += own * (1 - spouse) * moved @ self.widowed(person.name)
        return SimpleNamespace(status=status, values=values, payoff=payoff, onward=onward)

    def pair(self, *items):
        """How often two singles meet, their rule, and each couple that they may see ahead."""
        states, union = dict(items), self.unions[0]
        pair = self.home("pair", states)
        given, draws = self.model.join(pair), {}
        for name, state in self.lasting(union).items():
            if "." not in name and state.kept_by == "nobody":
                draws[name] = state.land(outcomes(given[name])) if name in given else state.start
            elif name in given:
                draws[name] = outcomes(given[name])
            else:
                draws[name] = outcomes(states[name if "." in name else f"{state.kept_by}.{name}"])
        seen = [(self.around(union, x), p, self.weight(union, x)) for x, p in together(draws)]
        return self.model.market(pair), self.model.courtship(pair) or fm.BothGain(), seen

    def partners(self, i):
        """Whom this single meets, and with what chance, where partners are given."""
        status, states = self.households[i]
        partner = self.model.partner(self.home(status, states))
        if partner is None:
            return []
        seeker, other = PEOPLE if status == "single_woman" else PEOPLE[::-1]
        draws = {}
        for name, state in self.lasting(f"single_{other}").items():
            short = name.removeprefix(f"{other}.")
            given = partner.states.get(short)
            given = owned(seeker, states)[f"{seeker}.{short}"] if isinstance(given, str) else given
            draws[name] = state.start if given is None else outcomes(given)
        status = f"single_{other}"
        return [(x, self.around(status, x), partner.chance * p) for x, p in together(draws)]

    def meetings(self, i, j, pools):
        """Each pair that this single may be in, the partner's place, and the chance of it."""
        own, other = owned(PEOPLE[j], self.households[i][1]), PEOPLE[1 - j]
        women, men = (pools[k, self.singles[x]].sum() for k, x in enumerate(PEOPLE))
        for states, place, chance in self.partners(i):
            yield self.pair(*sorted((own | owned(other, states)).items())), place, chance
        for k in self.singles[other]:
            pair = self.pair(*sorted((own | owned(other, self.households[k][1])).items()))
            if (search := pair[0]) is not None:
                number = (women * men) ** ((1 + search.elasticity) / 2)
                number = search.meetings(women, men) if search.meetings else number
                chance = search.rate * number / (women * men) * pools[1 - j, k]
                yield pair, np.arange(self.size) == k, chance

    def observed(self, i, draw, option):
        chosen = self.situations(i)[draw][2][option]
        return self.model.observe(self.home(chosen.status, chosen.values, lenient=True))

    def choose(self, later):
        """Step 2, given the values of beginning the next period."""
        value, onward, cells = np.zeros((self.size, 2)), np.zeros((2, self.size, self.size)), []
        discount = self.model.discount(self.clock["age"])
        for i in range(self.size):
            weight = self.weight(*self.households[i])
            for draw, (chance, tastes, options) in enumerate(self.situations(i)):
                each = np.array(
                    [x.payoff + discount * (x.onward * later.T).sum(1) for x in options]
                )
                picks, bonus = choose(tastes, each @ [weight, 1 - weight])
                value[i] += chance * (picks @ each + bonus)
                for k, option in enumerate(options):
                    onward[:, i] += chance * picks[k] * option.onward
                    cells.append(((i, draw, k), chance * picks[k], option))
        return value, onward, cells

    def move(self, value):
        """Each couple's value of staying together, and the union in which it then lives."""
        staying, moves = value.copy(), np.eye(self.size)
        for i in self.having(*self.unions):
            status, states = self.households[i]
            weight = self.weight(status, states)
            for union, rule in reversed(self.model.moves(self.home(status, states)).items()):
                to = self.position[union, *states.values()]
                chance, extra = decide(rule, value[to], staying[i], weight, joining=True)
                staying[i] = chance * value[to] + (1 - chance) * staying[i] + extra
                moves[i] *= 1 - chance
                moves[i, to] += chance
        return staying, moves

    def stay_or_part(self, status, states, value, staying, moves):
        """A couple's values, and where each spouse is settled."""
        rule, singles, place, weight = self.parting(status, *states.items())
        inside, outside = place @ staying, (singles * value.T).sum(1)
        chance, extra = decide(rule, inside, outside, weight, joining=False)
        settled = chance * place @ moves + (1 - chance) * singles
        return chance * inside + (1 - chance) * outside + extra, settled

    def settle(self, value, pools):
        """Step 1: the values of beginning the period, and each sex's moves between households."""
        entry, moves, moved = value.copy(), np.array([np.eye(self.size)] * 2), self.move(value)
        for i in self.having(*self.unions):
            entry[i], moves[:, i] = self.stay_or_part(*self.households[i], value, *moved)
        for j, person in enumerate(PEOPLE if self.unions else ()):
            for i in self.singles[person]:
                for (_, rule, couples), partner, meets in self.meetings(i, j, pools):
                    outside = np.where(np.arange(2) == j, value[i], partner @ value)
                    for place, share, weight in couples:
                        chance, extra = decide(rule, place @ value, outside, weight, joining=True)
                        gain = chance * (place @ value - outside) + extra
                        entry[i, j] += meets * share * gain[j]
                        moves[j, i] += meets * share * chance * place
                        moves[j, i, i] -= meets * share * chance
        return entry, moves

    def settled(self, mass, moves, status):
        """The mass that arrives in one status, and what becomes of it."""
        arriving = mass * np.isin(np.arange(self.size), self.having(status))
        return np.array([arriving, np.einsum("ji,jik->jk", arriving, moves)])

    def entrants(self, step):
        """Each row's mass as it arrives and once it is settled, and each sex's mean value."""
        worth, moved, parts, step.gains = np.zeros(2), self.move(step.value), [], []

        def enter(status, given, known, gain=False):
            """Draw or choose the given states in their order, for their value or gain."""
            there = np.array([status != "single_man", status != "single_woman"])
            if not given:
                known = {name: known[name] for name in self.lasting(status)}
                place = self.around(status, known)
                value, settled = place @ step.entry, place @ step.moves
                if status in self.unions:
                    value, settled = self.stay_or_part(status, known, step.value, *moved)
                return there[:, None] * np.array([[place, place], settled]), there * value
            (name, first), *rest = given.items()
            chosen = isinstance(first, fm.Choose)
            draw = [(x, 0.0) for x in first.values] if chosen else outcomes(first)
            after = [
                enter(status, dict(rest), known | {name: x}, gain and not chosen) for x, _ in draw
            ]
            masses, values = (np.array(x) for x in zip(*after, strict=True))
            picks, bonus = np.array([p for _, p in draw]), 0.0
            if chosen and gain:
                return masses[0], values[1] - values[0]
            if chosen:
                values = values - np.outer(first.costs, there)
                picks, bonus = choose(fm.Logit(first.scale), values @ there)
            return np.tensordot(picks, masses, 1), picks @ values + there * bonus

        for group in self.model.entrants() or [fm.Group(f"single_{x}") for x in self.people]:
            for row, number in enumerate(np.atleast_1d(group.mass)):
                given = {
                    name: x[row] if isinstance(x, np.ndarray) else x
                    for name, x in group.states.items()
                }
                for name, state in self.lasting(group.status).items():
                    given.setdefault(name, fm.Lottery(*zip(*state.start, strict=True)))
                masses, value = enter(group.status, given, {})
                worth += number * value
                parts.append(number * masses)
                if any(isinstance(x, fm.Choose) and len(x.values) == 2 for x in given.values()):
                    gain = enter(group.status, given, {}, gain=True)[1].sum()
                    step.gains.append((group.status.removeprefix("single_"), number, gain))
        people = sum(parts)[0].sum(1)
        return parts, worth / np.where(people, people, np.nan)


def foresee(periods, arrivals=None):
    """The equilibrium of these periods, from these arrivals or else from the entrants."""
    pools = np.full((len(periods), 2, periods[0].size), 1 / periods[0].size)
    for _ in range(500):
        steps, later = [], np.zeros((periods[0].size, 2))
        for period, pool in zip(periods[::-1], pools[::-1], strict=True):
            value, onward, cells = period.choose(later)
            later, moves = period.settle(value, pool)
            step = dict(value=value, entry=later, onward=onward, moves=moves, cells=cells)
            steps.insert(0, SimpleNamespace(period=period, **step))
        parts, steps[0].worth = periods[0].entrants(steps[0]) if arrivals is None else (None, None)
        mass = arrivals
        for step in steps:
            step.parts = parts or [
                step.period.settled(mass, step.moves, x) for x in step.period.states
            ]
            (step.arrivals, step.mass), parts = sum(step.parts), None
            mass = np.einsum("ji,jik->jk", step.mass, step.onward)
        expected, pools = pools, np.array([step.arrivals for step in steps])
        if abs(pools - expected).max() < 1e-13:
            return steps
    raise AssertionError("The brute force found no equilibrium.")


def solve(model, *reforms):
    """The steps of each age. A reform is (the new model, its first period, when it is known)."""
    periods = [Period(model, t) for t in range(len(model.ages()))]
    steps = foresee(periods)
    for new, first, known in reforms:
        periods[first:] = [Period(new, t) for t in range(first, len(periods))]
        steps[known:] = foresee(periods[known:], steps[known].arrivals if known else None)
    return steps


def values(steps, status, axes):
    """The members' values once statuses are settled, with the named axes of a solution."""
    period = steps[0].period
    states = period.lasting(status)
    members = [j for j, x in enumerate(PEOPLE) if status in (f"single_{x}", *period.unions)]
    found = np.array([step.value[period.having(status)].T[members] for step in steps])
    found = found.reshape(*found.shape[:2], *(len(x.nodes) for x in states.values()))
    order = [["age", "sex", *states].index(x) for x in axes]
    return np.moveaxis(found, order, range(len(order))).squeeze()


def moments(steps):
    """Every moment that `observe` asks for, and the entrants' mean values."""
    first, asked = steps[0].period, {}
    for cell, _, _ in steps[0].cells:
        asked |= first.observed(*cell)
    found = {
        name: (flow if x.kind in ("flow", "hazard") else statistic)(steps, name, x)
        for name, x in asked.items()
    }
    for person in {x[0] for x in steps[0].gains}:
        numbers, gains = np.array([x[1:] for x in steps[0].gains if x[0] == person]).T
        found[f"entry_gain_{SEXES[person]}"] = np.average(gains, weights=numbers)
    return found | {
        f"entry_value_{SEXES[x]}": steps[0].worth[PEOPLE.index(x)] for x in first.people
    }


def flow(steps, name, asked):
    period, j = steps[0].period, PEOPLE.index(asked.person)
    statuses = {"single": [f"single_{asked.person}"], "couple": period.unions}
    origin, destination = (period.having(*statuses.get(x, [x])) for x in asked.statuses)
    parts = [[x[:, j] for x in step.parts if x[0, j, origin].any()] for step in steps]
    began = np.array([sum(x[0].sum() for x in each) for each in parts], float)
    moved = np.array([sum(x[1, destination].sum() for x in each) for each in parts], float)
    with np.errstate(invalid="ignore"):
        return moved / began if asked.kind == "hazard" else moved


def statistic(steps, name, asked):
    j, first = PEOPLE.index(asked.person), steps[0].period
    bins = first.model.groups()
    labels = {"age": list(first.model.ages())}
    for status, states in first.states.items():
        labels |= {name: x.nodes for name, x in states.items()}
        labels |= {name: list(x) for name, x in first.model.choices(first.home(status, {})).items()}
    shape = [len(bins[x].edges) - 1 if x in bins else len(labels[x]) for x in asked.by]

    def place(group, values):
        if group not in bins:
            return labels[group].index(values[group]) if group in values else None
        value, edges = values.get(bins[group].variable, math.nan), bins[group].edges
        return next((k for k in range(len(edges) - 1) if edges[k] <= value < edges[k + 1]), None)

    sums, marked = np.zeros((*shape, 3)), np.zeros(first.size)
    for step in steps:
        counted = step.mass[j] if asked.previously is None else marked @ step.moves[j]
        marked = np.zeros(first.size)
        for cell, chance, option in step.cells:
            part = step.period.observed(*cell).get(name)
            if part is None:
                continue
            if part.previously:
                marked += step.mass[j, cell[0]] * chance * option.onward[j]
            at = tuple(place(x, option.values | step.period.clock) for x in asked.by)
            if part.among and None not in at and counted[cell[0]] * chance:
                sums[at] += counted[cell[0]] * chance * float(part.value) ** np.arange(3)
    mass, total, squares = np.moveaxis(sums, -1, 0)
    with np.errstate(invalid="ignore"):
        if asked.kind == "shares":
            return mass / mass.sum(-1, keepdims=True)
        mean = total / mass
        return {"total": total, "mean": mean, "variance": squares / mass - mean**2}[asked.kind]
