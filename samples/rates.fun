-- relmath fun samples/rates.fun 'RATE(350)' 'RAMP(2.5, 2)'
RATE(TEMP) = 1.2E9 * EXP(-8750/TEMP) ;
RAMP(T, PERIOD) = MOD T PERIOD
                  / PERIOD ;
