"""Each remedy that the reader offers is followed, and arrives at the right log."""

import io
import json
import re
import shlex
import warnings
from dataclasses import dataclass, field

import pandas as pd
import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main

JAN = {"start": "2021-01-01", "end": "2021-01-31"}
SKIP = {"errors": "skip"}


@dataclass
class Remedy:
    """`advice` is in the message. `gives` lists the log, as in "A 5f 7p 9e, B 2s 4e"."""

    advice: str
    gives: str
    keywords: dict = field(default_factory=dict)
    edit: tuple = ()  # old and new text, in any of the files


def passing(gives, advice=None, **keywords):
    return Remedy(advice or f"{next(iter(keywords))}=", gives, keywords)


def editing(advice, old, new, gives, **keywords):
    return Remedy(advice, gives, keywords, (old, new))


def skipping(gives):
    return Remedy('errors="skip"', gives, SKIP)


def read(files, keywords, edit=()):
    """A keyword of None is dropped. A warning stops the read, so none may be left."""

    def opened(text):
        return io.StringIO((text.replace(*edit) if edit else text).replace(" / ", "\n"))

    keywords = {name: value for name, value in keywords.items() if value is not None}
    if "assets" in keywords:
        keywords["assets"] = opened(keywords["assets"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return imp.read_log([opened(text) for text in files.split(" & ")], **keywords)


def listing(log):
    return ", ".join(
        " ".join([str(name), *(f"{t:g}{e[0]}" for t, e in zip(own.time, own.event, strict=True))])
        for name, own in log.to_frame().groupby("system", sort=False)
    )


AB = "unit,date / A,2021-01-05 / B,2021-01-09"
AB_LOG, CUT = "A 4f 30e, B 8f 30e", "A 4f 5e, B 5e"

# fmt: off
COLUMNS = [
    ("x,y / A,5", {}, passing("1 5f", time="y"), passing("1 5f", gap="y")),
    ("a,b / 5,7 / 6,9", {}, passing("a 5f 6f, b 7f 9f", 'systems_in="columns"',
                                    systems_in="columns")),
    ("x,y / A,B", {"systems_in": "columns"}, editing("Pass time=", "A,B", "1,2", "x 1f, y 2f")),
    ("A,5 / A,7", {}, passing("A 5f 7f", "header_row=0", header_row=0, system="1", time="2")),
    ("age / 5", {"time": "hours"}, passing("1 5f", time="age")),
    ("age,tbf / 5,5 / 7,2", {}, passing("1 5f 7f", time="age"), passing("1 5f 7f", gap="tbf")),
    ("asset,machine,age / A,M,5", {}, passing("M 5f", system="machine")),
    ("age,type,event / 5,cm,pm", {}, passing("1 5p", event="event")),
    ("age,a,b / 5,cm,pm", {"event": ["a", "b"]}, passing("1 5f", "Name one", event="a")),
    ("a,b / 0,5", {"stop": "b"}, passing("1 5f", start="a")),
    ("a,b / 0,5", {"time": "b", "gap": "b"}, passing("1 5f", "only one", gap=None)),
    ("age,x / 5,F", {"failure": "G"}, passing("1 5f", event="x", failure="F")),
    ("id,date / 1,2021-01-05 / 2,2021-01-06 / 3,2021-01-07", JAN,
     passing("1 4f 5f 6f 30e", "system=False", system=False),
     passing("1 4f 30e, 2 5f 30e, 3 6f 30e", system="id")),
    ("a,b / 5,7 / 6,9", {"time": ["a", "b"]},
     passing("1 5f 7f, 2 6f 9f", 'systems_in="rows"', systems_in="rows"),
     passing("a 5f 6f, b 7f 9f", 'systems_in="columns"', systems_in="columns")),
    ("wear / 5 / 2 / 9", {},
     passing("1 5f 7f 16f", gap="wear"), passing("1 2f 5f 9f", time="wear")),
    ("hours / 9 / 2 / 8 / 1 / 7", {},
     passing("1 9f 11f 19f 20f 27f", gap="hours"), passing("1 1f 2f 7f 8f 9f", time="hours")),
    ("unit,F1,F2 / A,5,2", {},
     passing("A 5f 7f", gap=["F1", "F2"]), editing("sort them", "5,2", "2,5", "A 2f 5f")),
    ("age,x / 5,1", {"further": "y"}, passing("1 5f", further="x")),
    ("age,x / 5,1", {"carry": "age"}, passing("1 5f", "Drop it", carry=None)),
    ("date,age / 2021-01-05,5", {}, passing("1 5f", time="age")),
    ("opened,hours / 2021-01-05,5", JAN, passing("1 4f 30e", time="opened")),
    ("time,from,to / 5,0,0", {}, passing("1 5f", time="time")),
    ("date,finished,restored / 2021-01-05,2021-01-06,2021-01-07", JAN,
     passing("1 4f 28e", finished="restored")),
    ("age", {}, editing("at least one failure", "age", "age / 5", "1 5f")),
    ("age / 5", {"errors": "ignore"}, passing("1 5f", "'skip'", errors="skip")),
    ("age / 5", {"unit": 1}, passing("1 5f", "must be text", unit="h")),
    ("age / 5", {"header_row": -1}, passing("1 5f", "counted from 1", header_row=1)),
    ("age,x / 5,a / 7,b", {"ignore_where": "b"}, passing("1 5f", ignore_where={"x": "b"})),
    ("date / 2021-01-05", JAN | {"date_format": 1}, passing("1 4f 30e", date_format="%Y-%m-%d")),
]
CELLS = [
    ("unit,age / A,5 / A,x", {}, editing("as a number", "A,x", "A,7", "A 5f 7f"), skipping("A 5f")),
    ("unit,age / A,5 / A,-2", {}, editing("correct it", "-2", "2", "A 2f 5f"), skipping("A 5f")),
    ("unit,age / A,5 / A,#REF!", {}, editing("Mend the formula", "#REF!", "7", "A 5f 7f")),
    ("unit,age / A,5 / #REF!,7", {}, editing("Mend", "#REF!", "B", "A 5f, B 7f"), skipping("A 5f")),
    ("unit,age / A,5 / ,7", {}, editing("Name the system", ",7", "B,7", "A 5f, B 7f")),
    ("unit,age / A,5 / NULL,7", {}, editing("Name the system", "NULL", "B", "A 5f, B 7f")),
    ("unit,age / A,5 / B,", {"end": 9},
     passing("A 5f 9e, B 9e", "ignore_where={'age': ''}", ignore_where={"age": ""}),
     editing("Fill it in", "B,", "B,2", "A 5f 9e, B 2f 9e")),
    ("unit,age / A,5,6 / A,7", {}, editing("separators", "5,6", "5.6", "A 5.6f 7f")),
    ("unit;age / A;1.250", {}, passing("A 1250f", decimal=","), passing("A 1.25f", decimal=".")),
    ("hours / 48", {"unit": "days"}, passing("1 48f", "Drop unit=", unit=None)),
    (AB, JAN | {"unit": "km"}, passing(AB_LOG, unit="days")),
    ("date / 02/01/2021", JAN, passing("1 1f 30e", "dayfirst=True", dayfirst=True),
     passing("1 30e", "dayfirst=False", dayfirst=False)),
    ("date / 13/01/2021 / 01/14/2021", JAN, editing("Correct", "01/14", "14/01", "1 12f 13f 30e")),
    ("date / 21-01-13", JAN, passing("1 12f 30e", date_format="%y-%m-%d")),
    ("date / 2021|005", JAN, passing("1 4f 30e", date_format="%Y|%j", separator=",")),
    ("date / 2021-01-05", JAN | {"date_format": "%Q"}, passing("1 4f 30e", "strptime",
                                                               date_format="%Y-%m-%d")),
    ("date / 2021-01-05 / 1900-01-01", JAN, editing("Fill in", "1900", "2021", "1 0f 4f 30e")),
    ("unit,date,installed / A,2021-01-05,2020-366", JAN | {"installed": "installed"},
     passing("A 1s 5f 31e", "date_format={'installed'", date_format={"installed": "%Y-%j"}),
     passing("A 4f 30e", "missing='2020-366'", missing="2020-366")),
    ("date / 2021-01-05", JAN | {"date_format": {"day": "%Y-%m-%d"}},
     passing("1 4f 30e", date_format={"date": "%Y-%m-%d"})),
    ("date,hours / 2021-01-01,900 / 2021-02-01,20", {"time": "hours"},
     editing("add its last reading", ",20", ",970", "1 900f 970f")),
    ("unit,gap / A,5 / ,1 / A,2", SKIP, editing("correct the row", " ,1", " A,1", "A 5f 6f 8f")),
    ("date,tbf / 2021-03-01,1 / ,2 / 2021-01-01,4", {"gap": "tbf"},
     editing("Fill in the dates", " ,2", " 2021-02-01,2", "1 4f 6f 7f")),
]
LABELS = [
    ("age,type / 5,X / 7,Y", {}, passing("1 5f 7p", failure="X", pm="Y"),
     passing("1 5f 7e", censored="Y", others="failure"), passing("1 5f 7f", event=False)),
    ("unit,age,type / A,1,S / A,5,cm / B,2,S / B,3,end", {}, passing("A 1s 5f, B 2s 3e",
                                                                     "started='S'", started="S")),
    ("age,type / 5,cm / 7,", {}, passing("1 5f", 'ignore=""', ignore=""),
     editing("Say what happened", "7,", "7,pm", "1 5f 7p")),
    ("age,x / 1,F / 2, / 3,S", {"event": "x", "censored": "S", "others": "failure"},
     passing("1 1f 2f 3e", 'failure=""', failure=""), passing("1 1f 3e", 'ignore=""', ignore="")),
    ("age,type / 5,X", {"failure": "X", "pm": "X"}, passing("1 5f", "Give it to one", pm=None)),
    ("age,type / 5,1 / 7,-1", {}, passing("1 5f 7e", "censored=-1", failure=1, censored=-1),
     passing("1 5p 7f", "pm=1", failure=-1, pm=1)),
    ("age,status / 5,0 / 3,1 / 7,1", {}, passing("1 3f 5p 7f", pm=0, failure=1),
     passing("1 3f 7f", 'ends="last"', ends="last"), passing("1 5p 8f 15f", gap="age"),
     passing("1 5e, 2 3f, 3 7f", 'systems_in="rows"', systems_in="rows")),
    ("age,type / 5+,cm", {}, editing("Correct one", "5+", "5", "1 5f")),
    ("age,x / 5,a", {"ignore": {"x": "b"}}, passing("1 5f", ignore_where={"x": "b"}, ignore=None)),
]
ENDS = [
    ("unit,age,type / A,5,end / A,7,cm", {}, passing("A 7f 9e", end=9),
     editing("Correct one", "5,end", "8,end", "A 7f 8e")),
    ("unit,age,type / A,5,end / A,7,end", {}, passing("A 7e", 'ends="last"', ends="last"),
     editing("Keep one", "A,5,end / ", "", "A 7e")),
    ("age,type / 5,end / 7,cm", {}, passing("1 5e, 2 7f", 'systems_in="rows"', systems_in="rows")),
    ("unit,age,type / A,5,start / A,3,cm", {}, editing("Correct one", "A,3", "A,6", "A 5s 6f")),
    ("unit,age,type / A,5,start", {},
     editing("Add its end", "start", "start / A,9,end", "A 5s 9e")),
    ("unit,age,type / A,1,start / A,2,end / A,4,start / A,6,end", {},
     editing("name of its own", "A,4,start / A,6", "B,4,start / B,6", "A 1s 2e, B 4s 6e"),
     editing("Keep one window", " / A,4,start / A,6,end", "", "A 1s 2e")),
    ("x,age,type / K,2,cm / K,9,end / L,9,end", {}, passing("K 2f 9e, L 9e", system="x"),
     passing("1 2f 9e", "system=False", system=False)),
    ("x,unit,age,type / K,1,2,cm / K,1,8,end / L,1,9,end", {},
     passing("1 / K 2f 8e, 1 / L 9e", system=["unit", "x"]),
     editing("keep one end", " / L,1,9,end", "", "1 2f 8e")),
    ("age,type / 9,end / 9,end", {}, passing("1 9e, 2 9e", 'systems_in="rows"', systems_in="rows"),
     passing("1 9e", "system=False", system=False)),
    ("tstart,tstop / 0,5 / 0,3", {}, passing("1 5f 8f", gap="tstop"),
     passing("1 5f, 2 3f", 'systems_in="rows"', systems_in="rows"),
     editing("correct it", "0,3", "5,8", "1 5f 8f")),
    ("x,unit,age,type / K,1,2,cm / K,1,9,end / L,1,9,end", {},
     passing("1 2f 9e", further="x")),
    ("tstart,tstop / ,5", {}, editing("as a number", " ,5", " 0,5", "1 5f")),
    ("tstart,tstop / 6,5", {}, editing("Correct one", "6,", "2,", "1 2s 5f")),
    ("tstart,tstop / -1,5", {}, editing("correct it", "-1", "1", "1 1s 5f")),
    ("start,stop / 1,5 / 8,9", {}, passing("1 1s 5f 6f", start="start", stop="stop"),
     passing("1 1f 4f", time="start", finished="stop")),
    ("a,b / 0,5 / 5,9", {"time": "b", "start": "a"},
     passing("1 5f 9f", "start= and stop=", time=None, stop="b")),
]
WINDOWS = [
    (AB, {}, passing(AB_LOG, "start=", **JAN)),
    (AB, JAN | {"start": "2021-02-01"}, passing(AB_LOG, "Correct one", **JAN)),
    (AB, JAN | {"start": 0}, passing(AB_LOG, "as 2021-12-31", **JAN)),
    (AB, JAN | {"installed": "2021-01-07"}, skipping("A 24e, B 2f 24e"),
     passing("A 24e, A (until 2021-01-07) 4f 6e, B 2f 24e", "replaced=True", replaced=True)),
    (AB, JAN | {"replaced": True}, passing(AB_LOG, "drop replaced", replaced=False)),
    ("unit,date,installed / A,2021-01-05,2021-01-01 / A,2021-01-21,2021-01-11", JAN,
     passing("A 10f 20e, A (until 2021-01-11) 4f 10e", "replaced=True", replaced=True)),
    ("unit,date,retired / A,2021-01-05,2021-01-21 / A,2021-01-09,2021-01-11", JAN,
     editing("Correct one", "01-11", "01-21", "A 4f 8f 20e")),
    ("unit,date,retired / A,2021-01-05,2045-01-01", {"start": "2021-01-01"},
     passing("A 4f 30e", end="2021-01-31")),
    ("unit,date,retired / A,2021-01-05,2021-01-02", JAN, passing("A 4f 30e", further="retired")),
    ("unit,date,installed / A,2021-01-05,1900-01-01", JAN,
     passing("A 4f 30e", missing="1900-01-01")),
    ("date,done / 2021-01-05,2021-01-03", JAN | {"finished": "done"},
     editing("Correct one", "01-03", "01-07", "1 4f 28e")),
    ("date,down / 2021-01-05,4", JAN | {"finished": "down"}, passing("1 4f 30e", finished=None)),
    ("tbf,done / 5,6", {"finished": "done"}, passing("1 5f", "Drop it", finished=None),
     passing("1 5f", time="tbf")),
    ("age / 5 / 6", {"merge_within": "36 hours"}, passing("1 5f 6e", unit="days"),
     passing("1 5f 6e", "plain number", merge_within=1.5)),
    ("age / 5 / 6", {"merge_within": -1}, passing("1 5f 6e", "not negative", merge_within=1)),
]
AGES = "unit,old / A,10 / B,20"
AGED = "A 10s 14f 40e, B 20s 28f 50e"
REGISTERS = [
    ("date / 2021-01-05", JAN | {"assets": "unit / A"},
     editing("Pass system=", "date / ", "x,date / A,", "A 4f 30e", system="x")),
    (AB, JAN | {"assets": "unit"}, passing(AB_LOG, "drop assets=", assets=None),
     passing(AB_LOG, "List the systems", assets="unit / A / B")),
    (AB, JAN | {"assets": "1,2 / 3,4"}, passing(AB_LOG, "with a header", assets="unit / A / B")),
    (AB, JAN | {"assets": "x,y / A,1 / B,2"}, passing(AB_LOG, assets_system="x")),
    (AB, JAN | {"assets": "unit,x / A,A / b,B"}, editing("'b'?", "b,B", "B,B", AB_LOG),
     passing(AB_LOG, assets_system="x"), skipping("A 4f 30e, b 30e")),
    (AB, JAN | {"assets": "unit,installed / A,2020-12-31 / B,2021-01-01 / A,2021-01-11"},
     editing("Keep one row", " / A,2021-01-11", "", "A 1s 5f 31e, B 8f 30e"),
     passing("A 20e, A (until 2021-01-11) 1s 5f 11e, B 8f 30e", "replaced=True", replaced=True)),
    (AB, JAN | {"assets": "unit,installed,x / A,2021,1 / B,2021,1 / A,2021,2", "replaced": True},
     editing("keep one row", " / A,2021,2", "", AB_LOG)),
    ("unit,age / A,5", {"assets": "unit / A / B"}, passing("A 5f 9e, B 9e", end=9)),
    (AB, JAN | {"assets": AGES, "installed": "old"},
     passing(AGED, age_at_start="old", age_unit="days", installed=None),
     passing(AB_LOG, "installed=False", installed=False)),
    (AB, JAN | {"assets": AGES, "age_at_start": "old"}, passing(AGED, age_unit="days")),
    (AB, JAN | {"assets": AGES, "age_at_start": "old", "age_unit": "km"},
     passing(AGED, age_unit="days")),
    (AB, {"assets": AGES, "age_at_start": "old", "age_unit": "d"}, passing(AGED, "start=", **JAN)),
    (AB, JAN | {"assets": AGES, "age_at_start": "old", "age_unit": "d", "installed": "2020-01-01"},
     passing(AGED, "only one", installed=None)),
    (AB, JAN | {"assets": "unit,old / A,-10 / B,20", "age_at_start": "old", "age_unit": "d"},
     editing("correct it", "-10", "10", AGED)),
    ("age / 5", {"age_at_start": -1}, passing("1 1s 6f", "correct it", age_at_start=1)),
    (AB, JAN | {"assets": "unit,age / A,10 / B,20"},
     passing(AGED, "age_at_start='age' and age_unit=", age_at_start="age", age_unit="days")),
    (AB, JAN | {"assets": "unit,status / A,sold / B,active"},
     editing("column 'Retired'", "status / A,sold / B,active",
             "status,Retired / A,sold,2021-01-11 / B,active,", "A 4f 10e, B 8f 30e")),
    (AB, JAN | {"assets": "unit,retired / A,yes / B,no"},
     editing("Write them in", "yes", "2021-01-11", "A 4f 10e, B 8f 30e", end="2021-01-31")),
    (AB, JAN | {"assets": "unit,sold / A,2021-01-11 / B,"},
     editing("call it 'Retired'", "sold", "Retired", "A 4f 10e, B 8f 30e")),
    (AB, JAN | {"assets": "unit,since / A,2021-01-03 / B,"},
     editing("call it 'Observed from'", "since", "Observed from", "A 2f 28e, B 8f 30e")),
    (AB, JAN | {"assets": "unit,built / A,2020-12-22 / B,2020-12-12"},
     passing(AGED, installed="built")),
    (AB, JAN | {"assets": "unit,installed,commissioned / A,2019,2020-12-22 / B,2019,2020-12-12"},
     passing(AGED, installed="commissioned")),
    (AB, JAN | {"assets": "unit,x,retired / A,2021-01-31,2021-01-11 / B,2021-01-31,", "end": "x"},
     editing("the earlier of the two", "A,2021-01-31", "A,2021-01-11", "A 4f 10e, B 8f 30e")),
]
UNUSED = [
    ("unit,age,x / A,5,1 / A,6,0 / B,7,0", {},
     passing("A 5f 6e, B 7e", "event='x', censored='0'", event="x", censored="0", others="failure"),
     passing("A 5f 6f, B 7f", further="x")),
    ("unit,age,x / A,5,u / A,6, / B,2,v / B,7, / C,8,", {},
     passing("A 5f 6e, B 2f 7e, C 8e", "censored=''", event="x", censored="", others="failure")),
    ("unit,age,x / A,5, / A,6,X / B,7,X", {},
     passing("A 5f 6e, B 7e", "censored='X'", event="x", censored="X", others="failure")),
    ("unit,age,type,x / A,5,pm,0 / A,6,cm,1 / B,7,cm,1", {},
     editing("write 'end'", "cm,1", "end,1", "A 5p 6e, B 7e")),
    ("unit,age,broken / A,5,N / A,6,Y / B,7,N", {"end": 9},
     passing("A 6f 9e, B 9e", event="broken", failure="Y", ignore="N")),
    ("unit,age,failures / A,6,1 / A,7,0 / B,7,0", {"end": 9},
     passing("A 6f 9e, B 9e", "failure=1 and ignore=0", event="failures", failure=1, ignore=0)),
    ("age,failures / 5,2 / 9,1", {}, editing("a row and a time", "5,2", "4,1 / 5,1", "1 4f 5f 9f")),
    ("unit,age,type,qty / A,5,cm,1 / B,9,end,2", {},
     editing("its own name", "B,9,end,2", "B,9,end,1 / C,9,end,1", "A 5f, B 9e, C 9e")),
    ("unit,age,entered / A,5,2 / B,7,4", {},
     passing("A 2s 5f, B 4s 7f", start="entered", installed=0)),
    ("unit,age,entry / A,5,2 / A,9,5", {}, passing("A 2s 5f 9f", start="entry", stop="age")),
    ("unit,age,exit / A,5,9 / B,7,8", {}, passing("A 5f 9e, B 7f 8e", end="exit")),
    ("lift,age / x,5 / y,7 / x,9", {}, passing("x 5f 9f, y 7f", system="lift")),
    ("unit,age,F1,F2 / A,50,3,9", {},
     passing("A 3f 9f 50e", "time=['F1', 'F2'] and end='age'", time=["F1", "F2"], end="age")),
    ("unit,age,, / A,1,2,3 / B,4,5,", {},
     passing("A 1f 2f 3f, B 4f 5f", time=["age", "column_3", "column_4"])),
    ("unit,T1,T2,Censored / A,5,9,1 / B,4,8,0", {},
     editing("with a plus", "9,1", "9+,1", "A 5f 9e, B 4f 8f")),
    ("unit,age,Censor / A,1,0 / A,4,1 / B,3,0 / B,5,1", {},
     passing("A 1f 4e, B 3f 5e", "censored='1'", censored="1", others="failure")),
    ("age / 5 / 9*", {}, editing("write a plus", "*", "+", "1 5f 9e")),
    ("unit,F1,F2 / A,1,2 / B,,", {}, passing("A 1f 2f 9e, B 9e", end=9)),
    ("unit,date,installed,built / A,2021-01-05,2020-12-22, / B,2021-01-09,,2020-12-12", JAN,
     editing("empty cells", ",,2020-12-12", ",2020-12-12,", AGED)),
    ("1,2,3", {}, editing("line of its own", ",", " / ", "1 1f 2f 3f")),
    ("7,8 / 1,2", {"systems_in": "columns"}, passing("7 1f, 8 2f", "header_row=1", header_row=1)),
]
FILES = [
    ("age / 5 & age / 7", {}, passing("table 1 5f, table 2 7f", "system='file'", system="file"),
     passing("1 5f 7f", "system=False", system=False)),
    ("unit,age / A,5 & unit,age / A,5 / A,7", {}, passing("A 5f 7f", merge_within=0),
     passing("A 5f 7p", holds=["failure", "pm"])),
    ("unit,age,type / A,5,pm & unit,age / A,7", {},
     passing("A 5p 7f", "holds=['', 'failure']", holds=["", "failure"])),
    ("unit,age / A,5 & unit,age / A,7", {"holds": "pm"}, passing("A 5p 7p", holds=["pm", "pm"])),
    ("unit,age / 07,5 & unit,age / 7,9", {}, editing("spell them alike", "07", "7", "7 5f 9f")),
    ("unit,age / A,5 & age / 7", {}, editing("same columns", "age / 7", "asset,t / B,7",
                                             "A 5f, B 7f")),
    ("unit,hours / A,5 & unit,days / A,1", {}, editing("one unit", "days / A,1", "hrs / A,24",
                                                       "A 5f 24f")),
    ("unit,age / A,5 & unit,x / A,7", {}, passing("A 5f 7f", time="x")),
]
# fmt: on
CASES = [
    pytest.param(files, keywords, remedy, id=f"{files[:30]}: {remedy.advice}")
    for files, keywords, *remedies in COLUMNS
    + CELLS
    + LABELS
    + ENDS
    + WINDOWS
    + REGISTERS
    + UNUSED
    + FILES
    for remedy in remedies
]


@pytest.mark.parametrize(("files", "keywords", "remedy"), CASES)
def test_following_the_advice(files, keywords, remedy):
    with pytest.raises((imp.LogError, imp.ImperfectWarning), match=re.escape(remedy.advice)):
        read(files, keywords)
    assert listing(read(files, keywords | remedy.keywords, remedy.edit)) == remedy.gives


@pytest.mark.parametrize(
    ("text", "flags", "advice", "failures", "exposure"),
    [
        ("u,F or S,t\nA,F,1\nA,S,4", "--system u", r"pass (--event .*?)\. If it is only", 1, 4),
        ("unit,age,Net $\nA,1,5\nA,4,-1\nB,2,-1", "", r"pass (--event .*?)\. If it is only", 1, 6),
        ("the lift,age,type\nK,9,end\nL,9,end", "", r"Pass (--system .*?), or", 0, 18),
        (
            "x y,unit,age,type\nK,1,2,cm\nK,1,8,end\nL,1,9,end",
            "",
            r"pass (--system .*?)\. If",
            1,
            17,
        ),
        ("unit,Run hours\nA,5\nB,", "--end 9", r"pass (--ignore-where .*?) if", 1, 18),
        *(
            (
                f"unit,{name}\nA,5\nB,",
                f"--end 9 --time '{name}'",
                r"pass (--ignore-where .*?) if",
                1,
                18,
            )
            for name in ("time", "Event time", "Age at failure", "Actual start")
        ),
        ("age,type\n5,1\n7,-1", "", r"pass (--failure .*?);", 1, 7),
        ("unit,F 1,F 2\nA,5,2", "", r"pass (--gap .*?); if", 2, 7),
        ("unit,age,End\nA,5,a b", "--end End", r"pass (--missing .*?) if", 1, 5),
    ],
)
def test_the_commands_advice_can_be_pasted(tmp_path, text, flags, advice, failures, exposure):
    (tmp_path / "log.csv").write_text(text)
    command = ["describe", str(tmp_path / "log.csv"), "--json", *shlex.split(flags)]
    offered = re.search(advice, CliRunner().invoke(main, command).stderr)[1]
    done = CliRunner().invoke(main, command + shlex.split(re.sub(",? and |, ", " ", offered)))
    assert (done.exit_code, done.stderr) == (0, "")
    found = json.loads(done.stdout)
    assert (found["failures"], found["exposure"]) == (failures, exposure)


def test_systems_whose_joined_names_clash():
    frame = pd.DataFrame({"a": ["x / y", "x"], "b": ["z", "y / z"], "age": 1})
    with pytest.raises(imp.LogError, match="Rename one"):
        imp.read_log(frame, system=["a", "b"])
    assert imp.read_log(frame.replace("x", "w"), system=["a", "b"]).n_systems == 2


def test_lists_of_lists_and_a_file_given_twice(tmp_path):
    with pytest.raises(imp.LogError, match='systems_in="rows"'):
        imp.read_log([[1, 2], [3]])
    assert listing(imp.read_log([[1, 2], [3]], systems_in="rows")) == "1 1f 2f, 2 3f"
    (path := tmp_path / "log.csv").write_text("age\n5")
    with pytest.raises(imp.LogError, match="Give each once"):
        imp.read_log([path, path])
    assert listing(imp.read_log([path])) == "1 5f"


def test_the_advice_of_a_logs_methods():
    log = read("unit,age,site,part / A,5,N,x / A,7,,y / B,6,S,x", {})
    dated, gaps = read(AB, JAN), imp.Log.from_gaps
    for refused, advice, followed, gives in [
        (lambda: log.select("C"), "Choose from A, B", lambda: log.select("B"), "B 6f"),
        (lambda: log.select([]), "at least one", lambda: log.select(["B"]), "B 6f"),
        (lambda: log.select([True]), "each of 2", lambda: log.select([False, True]), "B 6f"),
        (lambda: log.cut(0), "Cut later", lambda: log.cut(5.5), "A 5f 5.5e, B 5.5e"),
        (
            lambda: log.groupby("x"),
            "'site', 'part'",
            lambda: log.groupby("part")["y"],
            "A 7f, B 6e",
        ),
        (
            lambda: log.groupby("site"),
            'divide="systems"',
            lambda: log.groupby("site", "systems")["N"],
            "A 5f 7f",
        ),
        (
            lambda: log.groupby("part", "systems"),
            'divide="failures"',
            lambda: log.groupby("part", "failures")["y"],
            "A 7f, B 6e",
        ),
        (
            lambda: imp.Log.from_gaps([[]]),
            "censored=True",
            lambda: imp.Log.from_gaps([[4]], censored=True),
            "1 4e",
        ),
        (
            lambda: imp.Log.from_gaps(log.to_frame()),
            "Use read_log",
            lambda: imp.read_log(log.to_frame()),
            "A 5f 7f, B 6f",
        ),
        (lambda: gaps([4], [True, True]), "each of the 1", lambda: gaps([4], [True]), "1 4e"),
        (lambda: gaps([-4]), "correct it", lambda: gaps([4]), "1 4f"),
        (lambda: gaps(["4 h"]), "as a number", lambda: gaps([4]), "1 4f"),
        (lambda: log.cut("2021-01-06"), "no dates", lambda: dated.cut("2021-01-06"), CUT),
        (lambda: dated.cut("soon"), "as 2021-12-31", lambda: dated.cut("2021-01-06"), CUT),
    ]:
        with pytest.raises(imp.LogError, match=advice):
            refused()
        assert listing(followed()) == gives


def test_the_advice_on_ties_and_intervals():
    log = read("age,duration / 5,1 / 5,2 / 9,3", {})
    with pytest.raises(imp.LogError, match="larger resolution="):
        imp.HPP().fit(log, ties="spread", resolution=1e-30)
    assert listing(imp.HPP().fit(log, ties="spread", resolution=1).log) == "1 4.5f 5f 9f"
    assert listing(imp.HPP().fit(log, ties="merge").log) == "1 5f 9f"
    with pytest.raises(imp.LogError, match="Rename it"):
        log.to_intervals()
    assert read("age,x / 5,1 / 9,3", {}).to_intervals()["duration"].tolist() == [5, 4]
