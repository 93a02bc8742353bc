"""Schedulers whose decisions a test dictates."""

import tracekit as tk


class Scripted(tk.Scheduler):
    """Plays a list of decisions, one for each TTI."""

    def __init__(self, decisions):
        self.decisions = decisions

    def decide(self, observation):
        return self.decisions[observation.tti]


class Asking(tk.Scheduler):
    """Decides as another scheduler does, and keeps ``ask(observation, decision)`` of each TTI."""

    def __init__(self, other, ask):
        self.other = tk.scheduler(other) if isinstance(other, str) else other
        self.ask, self.answers = ask, []
        self.system, self.hold_tti = self.other.system, self.other.hold_tti

    def start(self, cell):
        self.other.start(cell)

    def decide(self, observation):
        decision = self.other.decide(observation)
        self.answers.append(self.ask(observation, decision))
        return decision
