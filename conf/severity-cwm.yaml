# The model that the paper compares its severity GCWM with: a CWM in which density is Gaussian.
# The data is freMTPLfreq and freMTPLsev from the R package CASdatasets. Put them in data/, or
# --set data.path=FILE --set data.claims.path=FILE.
data:
  path: ../data/freMTPLfreq.rda
  id: PolicyID
  claims: {path: ../data/freMTPLsev.rda, key: PolicyID, amount: ClaimAmount}
  where: ClaimNb > 0
features:
  DriverAgeBand: {from: DriverAge, breaks: [18, 23, 27, 43, 75]}
  CarAgeBand: {from: CarAge, breaks: [0, 1, 5, 10, 15]}
  PowerGroup: {from: Power, groups: {DEF: [d, e, f], GH: [g, h]}, default: other}
model:
  formula: Severity ~ Density + CarAgeBand + DriverAgeBand + Region + PowerGroup
  family: lognormal
  marginals:
    gaussian: [Density]
  k: 1..5
