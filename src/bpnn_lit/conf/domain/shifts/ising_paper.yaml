# The paper's 17 shifted settings, and new grids from the training distribution as `test`.
test: {}
n10_f01_c10: {size: 10, max_field: 0.1, max_coupling: 10}
n10_f01_c50: {size: 10, max_field: 0.1, max_coupling: 50}
n10_f02_c5: {size: 10, max_field: 0.2, max_coupling: 5}
n10_f02_c10: {size: 10, max_field: 0.2, max_coupling: 10}
n10_f02_c50: {size: 10, max_field: 0.2, max_coupling: 50}
n10_f1_c5: {size: 10, max_field: 1.0, max_coupling: 5}
n10_f1_c10: {size: 10, max_field: 1.0, max_coupling: 10}
n10_f1_c50: {size: 10, max_field: 1.0, max_coupling: 50}
n14_f01_c5: {size: 14, max_field: 0.1, max_coupling: 5}
n14_f01_c10: {size: 14, max_field: 0.1, max_coupling: 10}
n14_f01_c50: {size: 14, max_field: 0.1, max_coupling: 50}
n14_f02_c5: {size: 14, max_field: 0.2, max_coupling: 5}
n14_f02_c10: {size: 14, max_field: 0.2, max_coupling: 10}
n14_f02_c50: {size: 14, max_field: 0.2, max_coupling: 50}
n14_f1_c5: {size: 14, max_field: 1.0, max_coupling: 5}
n14_f1_c10: {size: 14, max_field: 1.0, max_coupling: 10}
n14_f1_c50: {size: 14, max_field: 1.0, max_coupling: 50}
