# Gonorrhea in two groups of men, as differential equations: a small example of a model in R.
#
# cascadefit runs `Rscript model.R INPUT OUTPUT` once for each parameter set.

library(deSolve)
library(jsonlite)

share <- c(high = 0.15, low = 0.85)  # Of all men.
partners <- c(high = 20, low = 3)    # New partners a year.
screening_starts <- 20               # Years, by which time the epidemic has settled.

simulate <- function(p) {
  activity <- share * partners / sum(share * partners)
  change <- function(time, infected, ...) {
    # A share of partners comes from a man's own group, and the rest from everyone.
    among_partners <- p$assortativity * infected + (1 - p$assortativity) * sum(activity * infected)
    clearance <- 12 / p$months_infectious + p$screening_rate * (time > screening_starts)
    list(p$transmission * partners * among_partners * (1 - infected) - clearance * infected)
  }
  course <- ode(c(high = 0.2, low = 0.05), 0:23, change, parms = NULL)
  year <- function(time) course[course[, "time"] == time, c("high", "low")]
  list(
    prevalence_high = year(20)[["high"]],
    prevalence_low = year(20)[["low"]],
    prevalence_after_1_year = sum(share * year(21)),
    prevalence_after_3_years = sum(share * year(23))
  )
}

files <- commandArgs(trailingOnly = TRUE)
input <- fromJSON(files[1])
set.seed(input$seed)  # This model draws nothing at random. Yours may.
# Without digits = NA, jsonlite rounds to four decimal places.
write_json(simulate(input$parameters), files[2], auto_unbox = TRUE, digits = NA)
