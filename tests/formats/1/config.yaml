data: {path: policies.csv, id: Id}
features:
  AgeBand: {from: Age, breaks: [18, 30, 60]}
  Engine: {from: Fuel, groups: {petrol: [a]}, default: other, base: other}
model:
  formula: Inflated ~ log(Density) + AgeBand + Engine + I(2 * log(Density)) | offset(log(Exposure))
  family: zip
  exposure: Exposure
  marginals: {lognormal: [Density], gaussian: [Age], categorical: [Engine]}
  k: 1..2
fit: {effort: 1}
tracking: {enabled: false}
