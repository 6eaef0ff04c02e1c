# The paper's claim-frequency model: a zero-inflated Poisson GCWM on the French motor portfolio.
# The data is freMTPLfreq from the R package CASdatasets. Put it in data/, or --set data.path=FILE.
data:
  path: ../data/freMTPLfreq.rda
  id: PolicyID
features:
  DriverAgeBand: {from: DriverAge, breaks: [18, 23, 27, 43, 75]}
  CarAgeBand: {from: CarAge, breaks: [0, 1, 5, 10, 15]}
model:
  formula: ClaimNb ~ log(Density) + DriverAgeBand + CarAgeBand | log(Density)
  family: zip
  exposure: Exposure
  marginals:
    lognormal: [Density]
  k: 1..3
zero_inflation:
  partition: bp
