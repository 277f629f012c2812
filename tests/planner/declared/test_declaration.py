"""What a declaration takes, how it is changed, and the one line that each mistake gets."""

import math
import re

import numpy as np
import pandas as pd
import pytest

from planner import Constant, GroupOrders, InputError, declare, mean_field
from planner.registry import get_model

TWO = {"population_share": [0.7, 0.3], "group_names": ["young", "old"]}
HOME = {"home": [[2, 1], [1, 3]]}


def keys(ill=None, **others):
    stages = {
        "exposed": {"days": 3, "then": "ill"},
        "ill": {"days": 6, "infectiousness": 1, "then": {"ward": 0.05, "recovered": 0.95}},
        "ward": {"days": 10, "hospital": True, "then": {"dead": 0.2, "recovered": 0.8}},
    }
    stages["ill"] |= ill or {}
    return {"r0": 2.5, "stages": stages} | others


def named(name):
    return keys(stages={name: {"days": 5, "infectiousness": 1}})


MISTAKES = {
    "stages.ill.then sum to 0.05, not 1; name what becomes": keys({"then": {"ward": 0.05}}),
    "sum to 0.9 in group 'old'": keys({"then": {"ward": 0.1, "dead": [0.9, 0.8]}}, **TWO),
    "then.ward is 5; it is a share between 0 and 1 (did you mean 0.05?)": keys(
        {"then": {"ward": 5, "recovered": 95}}
    ),
    "effectiveness is 75; it is a share": keys(effectiveness=75),
    "nothing reaches the stage 'ward' (infections begin in 'exposed'": keys({"then": "dead"}),
    "names 'wrad', which is not a stage; did you mean 'ward'?": keys({"then": "wrad"}),
    "circle, from 'exposed' to 'ill' to 'exposed'": keys({"then": "exposed"}),
    "for immunity that wanes, set immunity_days": keys({"then": "susceptible"}),
    "a table of names and their chances": keys({"then": ["ward", "recovered"]}),
    "unknown key stages.ill.dayz; did you mean 'days'?": keys(stages={"ill": {"dayz": 3}}),
    "unknown key stages.ill.duration; did you mean 'days'?": keys({"duration": 3}),
    "stages.ill.r0; it is a key of the whole model": keys({"r0": 3}),
    "unknown key days; it is a key of a stage": keys(days=3),
    "stages.ill.days is '1/5'; it must be a plain number": keys({"days": "1/5"}),
    "then.ward is '5%'; it must be a plain number": keys({"then": {"ward": "5%"}}),
    "`shape` makes the time a gamma": keys({"days": "gamma(2, 3)"}),
    "send groups that differ to different stages": keys({"days": [3, 4]}, **TWO),
    "r0 is True; it must be a number": keys(r0=np.True_),
    "wage.1 is True; it must be a number": keys(wage=[1, True], **TWO),
    "stages.ill.days is nan; it must be a finite number": keys({"days": math.nan}),
    "population_share.1 is <NA>": keys(population_share=[1, pd.NA]),
    "infectiousness is 1e+308; it must be below": keys({"infectiousness": 1e308}),
    "infectiousness is 1e-320; it must be 0, or": keys({"infectiousness": 1e-320}),
    "wage has 1 entry, but population_share has 2": keys(wage=[1], **TWO),
    "stages.ill.load has 2 entries, but population_share gives one": keys({"load": [1, 2]}),
    "contacts.home has 3 entries": keys(contacts={"home": np.eye(3)}, **TWO),
    "each row of contacts.home has 1 entry": keys(contacts={"home": [[1, 2], [3]]}, **TWO),
    "it has 200 entries": keys(contacts={"home": np.ones((200, 200))}, **TWO),
    "it must name each setting's matrix": keys(contacts=np.eye(2), **TWO),
    "it goes by setting, and not by group": keys(effectiveness=[0.5, 0.6], **TWO),
    "unknown setting 'hom'": keys(contacts=HOME, output_by_setting={"hom": 1}, **TWO),
    "a list, or a table of young, old": keys(wage=pd.Series({"old": 1, "yung": 2}), **TWO),
    "a set has no order": keys(**TWO | {"group_names": {"a", "b"}}),
    "two groups one name": keys(**TWO | {"group_names": ["a", "a"]}),
    "it lists 21 groups": keys(population_share=[1] * 21),
    "stages: there are 0": keys(stages={}),
    "stages: there are 500": keys(stages={f"s{k}": {"days": 1} for k in range(500)}),
    "stages.ill is 5; it must be a table": keys(stages={"ill": 5}),
    "'dead' is built in": named("dead"),
    "cannot begin with =": named("=1+1"),
    "no full stop or colon": named("a:b"),
    "no tab or line break": named("a\nb"),
    "no stage is infectious": keys({"infectiousness": 0}),
    "every infectious stage is withdrawn": keys({"withdrawn": True}),
    "r0 or transmission_per_day, and not both": keys(transmission_per_day=0.3),
    "needs a stage with hospital = true": named("ill") | {"max_hospital_load": 0.1},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_in_one_line(message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        declare(**MISTAKES[message])
    assert "\n" not in str(refusal.value) and len(str(refusal.value)) < 200


def test_numpy_and_pandas_go_by_their_labels_and_not_their_order():
    backwards = ["old", "young"]
    given = keys(
        {
            "days": np.float32(6),
            "then": pd.DataFrame({"ward": [0.25, 0], "dead": [0.75, 1]}, backwards),
        },
        population_share=pd.Series({"young": 0.7, "old": 0.3}),
        contacts={"home": pd.DataFrame([[4, 3], [2, 1]], backwards, backwards)},
        wage={"old": 1, "young": 2},
        max_lockdown=np.array([0.5, 1]),
    )
    plain = keys(
        {"then": {"ward": [0, 0.25], "dead": [1, 0.75]}},
        contacts={"home": [[1, 2], [3, 4]]},
        wage=[2, 1],
        max_lockdown=[0.5, 1],
        **TWO,
    )
    assert declare(**given) == declare(**plain)


def test_shares_by_name_do_not_reorder_the_bundled_groups():
    shares = {"old": 0.2, "young": 0.5, "middle-aged": 0.3}
    model = get_model("groups").params.parse({"population_share": shares}).declaration()
    assert model.population_share == (0.5, 0.3, 0.2)
    assert model.group_names == ("young", "middle-aged", "old")


def test_the_order_of_the_stages_tells_models_apart():
    stages = keys()["stages"]
    one, other = (
        declare(**keys(stages=dict(order), first="exposed"))
        for order in (stages.items(), reversed(stages.items()))
    )
    assert one != other


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"stages": {"ill": {"days": 4}}}, keys({"days": 4}, **TWO)),
        ({"stages.ill.days": 4}, keys({"days": 4}, **TWO)),
        ({"transmission_per_day": 0.3}, keys(r0=None, transmission_per_day=0.3, **TWO)),
        ({"value_of_life.1": 9}, keys(value_of_life=[35, 9], **TWO)),
        ({"value_of_life": {"old": 9}}, keys(value_of_life=[35, 9], **TWO)),
        ({"stages.ill.then.ward": 0.25}, keys({"then": {"ward": 0.25, "recovered": 0.75}}, **TWO)),
        (
            {"stages.ill.then.ward.old": 0.5},
            keys({"then": {"ward": [0.05, 0.5], "recovered": [0.95, 0.5]}}, **TWO),
        ),
        (
            {"contacts": HOME, "contacts.home.young.old": 7, "effectiveness.home": 0.1},
            keys(contacts={"home": [[2, 7], [1, 3]]}, effectiveness={"home": 0.1}, **TWO),
        ),
    ],
)
def test_a_change_keeps_the_rest(changes, expected):
    model = declare(**keys(**TWO))
    assert model.replace(**changes) == declare(**expected)
    assert model == declare(**keys(**TWO))


def test_the_other_chances_keep_their_proportions():
    then = declare(**keys()).replace(**{"stages.ill.then.dead": 0.2}).stages["ill"].then
    assert then == pytest.approx({"ward": 0.04, "recovered": 0.76, "dead": 0.2})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stages.wrad.shape": 2}, "there is no stage 'wrad'; did you mean 'ward'?"),
        ({"wage.2": 1}, "cannot set wage.2: wage lists 2, numbered from 0"),
        ({"wage.olde": 1}, "did you mean 'old'?"),
        ({"wages.0": 1}, "unknown key wages; did you mean 'wage'?"),
        ({"initial_susceptible.0": 0.5}, "initial_susceptible is unset; give all of it"),
        ({"stages.ill.then.ward": 0.5, "stages.ill.then.recovered": 0.4}, "sum to 0.9,"),
        ({"stages.ill.then.ward": "half"}, "stages.ill.then.ward is 'half'"),
        ({"stages.ill.then.ward": 5}, "did you mean 0.05?"),
    ],
)
def test_a_wrong_change_is_named(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        declare(**keys(**TWO)).replace(**changes)


def test_a_group_may_share_its_name_with_a_setting_a_stage_or_a_column():
    def run(groups):
        contacts = HOME | {"school": [[5, 0], [0, 1]]}
        given = keys(contacts=contacts, output_by_setting={"school": 0.5}, horizon_days=20)
        model = declare(**given, population_share=[1, 2], group_names=groups)
        orders = GroupOrders({groups[0]: {"school": 0.6}, groups[1]: 0.2})
        path, metrics = mean_field(model, Constant(orders))
        return path.to_numpy().tolist(), metrics

    assert run(["school", "ill"]) == run(["day", "<b>$x$"]) == run(["a", "b"])
