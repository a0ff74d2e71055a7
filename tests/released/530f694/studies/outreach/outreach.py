from cascadefit.extend import DIAGNOSED, ON_ART, Process, RateTable, Section, Stock, men_with, share


class Outreach(Process):
    class Parameters(Section):
        rate: RateTable

    state = {"reached": bool}  # A column with a value for each man, which starts at zero.
    follows = ("art",)
    precedes = ("viral_load",)
    duty = "reach out"

    @classmethod
    def measures(cls, name, config):
        reached = Stock("reached", lambda sim: sim.processes[name].columns["reached"])
        yield share("reached", "Ever reached by outreach", reached, men_with(DIAGNOSED))

    def step(self):
        men = self.men(DIAGNOSED, without=ON_ART)
        found = men[self.draw(men) < self.value(self.parameters.rate, men)]
        self.columns["reached"][found] = True
        self.start_art(found)
