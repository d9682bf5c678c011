% Closes the loop on the mixer's linear model. First run:
%   mpc-service serve --http 127.0.0.1:8051
%   mpc-service create examples/mixer.yaml
url = "http://127.0.0.1:8051/mpc_service.v1.ControllerService/";
call = @(method, request) webwrite(url + method, request, weboptions("MediaType", "application/json"));

controller = call("GetController", struct("name", "mixer"));
last = 0;
if isfield(controller, "sequence"), last = str2double(controller.sequence); end  % an int64 comes as text

level = 1; temperature = 40;
for k = 1:60
    move = call("Step", struct("name", "mixer", "sequence", last + k, ...
        "measurements", struct("level", level, "temperature", temperature), "setpoints", struct("temperature", 44)));
    hot = move.inputs.hot - 1; cold = move.inputs.cold - 1;
    level = level + 5 * 0.01 * (1 - level + hot + cold);
    temperature = temperature + 5 * (0.02 * (40 - temperature) + 0.2 * (hot - cold));
    fprintf("%3d s  %.3f m  %.2f C  %s\n", 5 * k, level, temperature, move.status);
end
