description: Every figure and table of the paper.
# The studies come first, so that parallel workers seldom wait for one another's c or lambda.
include:
  - convergence
  - lambda_calibration
  - c_search
  - wsr_vs_power
  - wsr_vs_elements
  - wsr_vs_power_imperfect
  - wsr_vs_eta
  - wsr_vs_elements_imperfect
