# Written by training/build_alstom_nonlinear.py.
name: alstom-nonlinear
description: One nonlinear MPC for every load, on the equations of this project's reconstruction of the gasifier.
  It estimates the sink pressure and the coal, and measures neither.
sample_time: 1.0
inputs:
- {name: WCHR, unit: kg/s, nominal: 0.89, min: 0.0, max: 3.5, max_rate: 0.2, move_weight: 0.3}
- {name: WAIR, unit: kg/s, nominal: 10.89, min: 0.0, max: 20.0, max_rate: 1.0, move_weight: 0.01}
- {name: WCOL, unit: kg/s, nominal: 5.34, min: 0.0, max: 10.0, max_rate: 0.2, move_weight: 0.5}
- {name: WSTM, unit: kg/s, nominal: 1.69, min: 0.0, max: 6.0, max_rate: 1.0, move_weight: 0.15}
outputs:
- {name: CVGAS, unit: J/kg, nominal: 4484865.827, scale: 10000.0, band: 9300.0, weight: 100.0, limit_weight: 10000.0}
- {name: MASS, unit: kg, nominal: 9981.575966, scale: 500.0, band: 465.0, weight: 50000.0, limit_weight: 10000.0}
- {name: PGAS, unit: Pa, nominal: 1547305.995, scale: 10000.0, band: 9300.0, weight: 1.0, limit_weight: 200.0}
- {name: TGAS, unit: K, nominal: 1182.094863, scale: 1.0, band: 0.93, weight: 0.6, limit_weight: 50000.0}
disturbances:
- {name: PSINK_level, unit: Pa, nominal: 1480000.0, scale: 10000.0}
- {name: PSINK_kick, unit: Pa/s^2, scale: 1000.0}
- {name: coal_quality, unit: '%'}
- {name: coal_heating_value, unit: J/kg, nominal: 31740000.0, scale: 300000.0}
model:
  kind: equations
  parameters: {first_frequency: 0.35, swing_damping: 0.15, pitch_time: 300.0, ramp_time: 200.0}
  let: {term_1: WAIR / 0.02885064, term_2: 0.79 * term_1, term_3: coal / 0.3, term_4: N2 + O2 + CO + CO2 + H2 +
      H2O + CH4, term_5: 8.314462 * term_4, term_6: term_5 * temperature / 126.05, term_7: term_6^2 - (PSINK_level
      + PSINK_ramp + PSINK_swing)^2, term_8: 8.314462 * temperature, term_9: 0.028014 * N2 + 0.031998 * O2 + 0.02801
      * CO + 0.044009 * CO2 + 0.002016 * H2 + 0.018015 * H2O + 0.016043 * CH4, term_10: '0.02292 * (term_7 / sqrt(hypot(term_7,
      1000 * term_6))) / sqrt(term_8 * (term_9 / term_4))', term_11: term_10 * N2 / term_4, term_12: term_2 + 0.5354465624330691
      * term_3 - term_11, term_13: 0.21 * term_1, term_14: 5 * (O2 / term_4), term_15: term_14 * CO, term_16: char
      + 50, term_17: 6 * O2 * char / term_16, term_18: term_14 * H2, term_19: term_14 * CH4, term_20: term_10 *
      O2 / term_4, term_21: term_13 + (-0.5 * term_15 - term_17 + -0.5 * term_18 + -2 * term_19) - term_20, term_22: char
      / (term_16 + 0.049466 * inert) * (term_6 / 2000000)^(-0.79847), term_23: 0.0008333333333333334 - 1 / temperature,
    term_24: 0.058923 * exp(12483.06865796007 * term_23), term_25: term_6 / (100000 * exp(17.29 - 16330 / temperature)),
    term_26: H2 / term_4, term_27: term_22 * (term_24 / (1 + term_24 * (1 + term_25) / 5)) * (H2O - term_25 * CO
      * term_26), term_28: 0.0030569 * exp(7570.06286155376 * term_23), term_29: exp(3958 / temperature - 3.62),
    term_30: term_25 * term_29, term_31: term_22 * (term_28 / (1 + term_28 * (1 + term_30) / 5)) * (CO2 - term_30
      * CO * (CO / term_4)), term_32: 0.010196 * exp(3235.2063188213497 * term_23), term_33: H2O / term_4, term_34: term_32
      / (1 + term_32 * (1 + 1 / term_29) / 5) * (CO * term_33 - CO2 * term_26 / term_29), term_35: 0.0010121 * exp(21135.46252301111
      * term_23), term_36: term_35 / (1 + term_35 / 5) * CH4 * term_33, term_37: term_10 * CO / term_4, term_38: 1.398962435152197
      * term_3 - term_15 + term_27 + 2 * term_31 - term_34 + term_36 - term_37, term_39: 0.099985 * WCOL / 0.10009,
    term_40: term_10 * CO2 / term_4, term_41: term_39 + (term_17 + term_15 + term_19 - term_31 + term_34) - term_40,
    term_42: term_10 * H2 / term_4, term_43: 4.284730616534068 * term_3 - term_18 + term_27 + term_34 + 3 * term_36
      - term_42, term_44: WSTM / 0.018015, term_45: 0.798151 * (1 + coal_quality / 100), term_46: WCOL * (1 - term_45)
      / 0.201849, term_47: 0.078309 * term_46 / 0.018015, term_48: term_44 + term_47 + (5.595849740608788 * term_3
      + term_18 + 2 * term_19 - term_27 - term_34 - term_36), term_49: term_10 * H2O / term_4, term_50: term_48
      - term_49, term_51: term_10 * CH4 / term_4, term_52: 6.220424107142857 * term_3 - term_19 - term_36 - term_51,
    term_53: term_45 * WCOL, term_54: coal + char + inert, term_55: 'hypot(term_54, 10)', term_56: WCHR * coal /
      term_55, term_57: term_53 - term_3 - term_56, term_58: WCHR * char / term_55, term_59: ((8.314462 * term_10
      * temperature / term_6 / 5)^2 + 1e-06)^0.66975 * (term_9 / 126.05 / 5)^1.9895, term_60: term_58 + 0.00042059
      * term_59 * char, term_61: 0.736573548240494 * term_3 + -0.012011 * term_17 + -0.012011 * term_27 + -0.012011
      * term_31 - term_60, term_62: WCHR * inert / term_55, term_63: term_62 + 0.00014912 * term_59 * inert, term_64: 0.12354
      * term_46 + 0.1 * WCOL - 0.044009 * term_39 - term_63, term_65: 507 + 100 * (term_6 - 1120000) / 880000 -
      298.15, term_66: term_13 * ((29.9 + 0.00345 * term_65) * term_65) + term_2 * ((28.7 + 0.00275 * term_65) *
      term_65) + -223719.785526 * term_44, term_67: coal_heating_value + -27130961.35209391 + -6380133.928571428,
    term_68: temperature - 298.15, term_69: 0.00275 * term_68, term_70: 28.7 + term_69, term_71: term_70 * term_68,
    term_72: 0.00345 * term_68, term_73: 29.9 + term_72, term_74: term_73 * term_68, term_75: 0.003 * term_68, term_76: 28.8
      + term_75, term_77: -110530 + term_76 * term_68, term_78: 0.0103 * term_68, term_79: 40 + term_78, term_80: -393520
      + term_79 * term_68, term_81: 0.0011 * term_68, term_82: 28.7 + term_81, term_83: term_82 * term_68, term_84: 0.00585
      * term_68, term_85: 33 + term_84, term_86: -241830 + term_85 * term_68, term_87: term_11 * term_71 + term_20
      * term_74 + term_37 * term_77 + term_40 * term_80 + term_42 * term_83 + term_49 * term_86, term_88: 0.0245
      * term_68, term_89: 37 + term_88, term_90: -74870 + term_89 * term_68, term_91: 1121.8 * term_68, term_92: term_91
      + term_67, term_93: 1054.8 * term_68, term_94: term_66 + -285830 * term_47 + -571520 * term_39 + term_53 *
      term_67 - (term_87 + term_51 * term_90 + term_56 * term_92 + term_60 * term_91 + term_63 * term_93), term_95: 29291
      * (temperature - wall_temperature), term_96: (term_71 - term_8) * term_12 + (term_74 - term_8) * term_21 +
      (term_77 - term_8) * term_38 + (term_80 - term_8) * term_41, term_97: term_96 + (term_83 - term_8) * term_43
      + (term_86 - term_8) * term_50 + (term_90 - term_8) * term_52 + term_92 * term_57, term_98: term_94 + 0.32538
      * term_68 * (1121.8 * term_56 + 1121.8 * term_58 + 1054.8 * term_62) - term_95 - (term_97 + term_91 * term_61
      + term_93 * term_64), term_99: N2 * (term_69 + term_70) + O2 * (term_72 + term_73) + CO * (term_75 + term_76)
      + CO2 * (term_78 + term_79), term_100: term_99 + H2 * (term_81 + term_82) + H2O * (term_84 + term_85) + CH4
      * (term_88 + term_89) + 1121.8 * coal, term_101: first_frequency * exp(2 * tanh(swing_pitch / 2))}
  states:
  - {name: N2, nominal: 8940.82077, derivative: term_12, min: 0}
  - {name: O2, nominal: 11.17678561, derivative: term_21, min: 0, scale: 1000.0}
  - {name: CO, nominal: 3087.028147, derivative: term_38, min: 0}
  - {name: CO2, nominal: 2215.179117, derivative: term_41, min: 0}
  - {name: H2, nominal: 2995.924933, derivative: term_43, min: 0}
  - {name: H2O, nominal: 1864.107275, derivative: term_50, min: 0}
  - {name: CH4, nominal: 726.4035333, derivative: term_52, min: 0}
  - {name: coal, nominal: 1.278603685, derivative: term_57, min: 0}
  - {name: char, nominal: 3998.395106, derivative: term_61, min: 0}
  - {name: inert, nominal: 5977.310517, derivative: term_64, min: 0}
  - {name: temperature, nominal: 1182.321752, derivative: term_98 / (term_100 + 1121.8 * char + 1054.8 * inert -
      term_5), min: 0}
  - {name: wall_temperature, nominal: 1174.319241, derivative: (term_95 - 267.53 * (wall_temperature - 298.15))
      / 3411200, min: 0}
  - {name: PSINK_swing, nominal: 0.0, derivative: PSINK_drift, scale: 100000.0}
  - {name: PSINK_drift, nominal: 0.0, derivative: PSINK_kick - 2 * swing_damping * term_101 * PSINK_drift - term_101^2
      * PSINK_swing, scale: 100000.0}
  - {name: swing_pitch, nominal: 0.0, derivative: -(swing_pitch / pitch_time), scale: 10, noise: 0.1}
  - {name: PSINK_ramp, nominal: 0.0, derivative: PSINK_slope - PSINK_ramp / ramp_time, scale: 10000.0}
  - {name: PSINK_slope, nominal: 0.0, derivative: -(PSINK_slope / ramp_time), scale: 1000.0, noise: 50}
  algebraic: []
  outputs: {CVGAS: (282990 * CO + 241830 * H2 + 802310 * CH4) / term_9, MASS: term_54, PGAS: term_6, TGAS: temperature}
  integration_tolerance: 0.05
controller: {kind: mpc, prediction_horizon: 18, control_horizon: 10, tolerance: 0.02}
estimator:
  kind: kalman
  disturbance_models: {PSINK_level: step, coal_quality: step, coal_heating_value: step, MASS: step, PSINK_kick: white}
  disturbance_sizes: {PSINK_level: 1500.0, coal_quality: 0.5, coal_heating_value: 30000.0, MASS: 0.2, PSINK_kick: 2000.0}
  sensor_noise: {CVGAS: 200.0, MASS: 10.0, PGAS: 200.0, TGAS: 0.02}
