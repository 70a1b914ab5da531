# The expected values of test_contrasts.py, for the simulated study beside it. Needs nlme and clubSandwich.
library(nlme)
library(clubSandwich)
study <- read.delim("simulated_study.tsv")
study <- transform(study, y = 100 * log(volume_ml), patient = years * (group == "patient"),
                   control = years * (group == "control"), new = 1 * (scanner == "new"))
fit <- lme(y ~ participant_id + years + patient + years:age + new, study,
           random = list(participant_id = pdDiag(~ 0 + patient + control)), weights = varIdent(form = ~ 1 | group),
           control = lmeControl(msMaxIter = 500, tolerance = 1e-10))
# Least squares on the data as that fit whitens them, without the participants' levels.
white <- do.call(rbind, lapply(split(study, study$participant_id), function(own) {
  steps <- diff(diag(nrow(own)))
  covariance <- steps %*% getVarCov(fit, own$participant_id[1], type = "marginal")[[1]] %*% t(steps)
  columns <- with(own, cbind(y, years, patient, aged = years * age, new))
  data.frame(solve(t(chol(covariance)), steps %*% columns), who = own$participant_id[1])
}))
tested <- coef_test(lm(y ~ 0 + years + patient + aged + new, white), vcov = "CR2", cluster = white$who)
print(as.data.frame(tested), digits = 6)
print(VarCorr(fit))
print(fit$sigma * coef(fit$modelStruct$varStruct, unconstrained = FALSE, allCoef = TRUE))
