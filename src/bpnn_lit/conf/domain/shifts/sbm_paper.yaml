# The paper's 11 shifted settings, and new networks from the training distribution as `test`.
test: {}
n15_w93_p6: {nodes: 15, within: 0.93, between: 0.067, priors: [0.6, 0.4]}
n15_w93_p8: {nodes: 15, within: 0.93, between: 0.067, priors: [0.8, 0.2]}
n15_w967_p6: {nodes: 15, within: 0.967, between: 0.033, priors: [0.6, 0.4]}
n15_w9_p8: {nodes: 15, within: 0.9, between: 0.1, priors: [0.8, 0.2]}
n15_w967_p75: {nodes: 15, within: 0.967, between: 0.13, priors: [0.75, 0.25]}
n15_w867_p75: {nodes: 15, within: 0.867, between: 0.033, priors: [0.75, 0.25]}
n16_w9375_p75: {nodes: 16, within: 0.9375, between: 0.0625, priors: [0.75, 0.25]}
n17_w94_p75: {nodes: 17, within: 0.94, between: 0.06, priors: [0.75, 0.25]}
n18_w94_p75: {nodes: 18, within: 0.94, between: 0.06, priors: [0.75, 0.25]}
n19_w95_p75: {nodes: 19, within: 0.95, between: 0.05, priors: [0.75, 0.25]}
n20_w95_p75: {nodes: 20, within: 0.95, between: 0.05, priors: [0.75, 0.25]}
