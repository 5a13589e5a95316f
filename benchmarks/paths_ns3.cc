// The path of paths_ns3.py in ns-3: UDP over point-to-point links, with a PrioQueueDisc on each.
//
// Arguments: the run's number, the seconds to simulate, and a file for the flow's delays, as doubles
// in microseconds. It prints the flow's packets sent, and all the packets offered to the links.

#include <fstream>
#include <iostream>

#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

const char* RATES[] = {"1000Mbps", "1030Mbps", "980Mbps"};
const int HEADERS = 30;  // of UDP, IP and PPP
const int GOLD = 0x10, BULK = 0;  // as types of service
const int FLOW_PORT = 1, LOCAL_PORT = 2;
const double WARM_UP = 0.01;

std::ofstream delays;
long sent = 0, offered = 0;
double end;

struct Source {
    Ptr<Socket> socket;
    double rate;  // packets a second
    bool imix, flow;
    Ptr<UniformRandomVariable> uniform = CreateObject<UniformRandomVariable>();

    void Next() {
        Simulator::Schedule(Seconds(-std::log(1 - uniform->GetValue()) / rate), &Source::Send, this);
    }

    void Send() {
        double point = 12 * uniform->GetValue(), now = Simulator::Now().GetSeconds();
        int size = !imix || point >= 11 ? 1500 : point < 7 ? 64 : 594;
        uint8_t payload[1500] = {};
        if (flow && now >= WARM_UP && now < end) {
            std::memcpy(payload, &now, sizeof(now));
            sent += 1;
        }
        offered += flow ? 3 : 1;
        socket->Send(Create<Packet>(payload, size - HEADERS));
        Next();
    }
};

void Receive(Ptr<Socket> socket) {
    double began;
    socket->Recv()->CopyData(reinterpret_cast<uint8_t*>(&began), sizeof(began));
    if (began > 0) {
        double delay = 1e6 * (Simulator::Now().GetSeconds() - began);
        delays.write(reinterpret_cast<char*>(&delay), sizeof(delay));
    }
}

Ptr<Socket> Udp(Ptr<Node> node) {
    return Socket::CreateSocket(node, UdpSocketFactory::GetTypeId());
}

void Listen(Ptr<Node> node, int port) {
    Ptr<Socket> socket = Udp(node);
    socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), port));
    socket->SetRecvCallback(MakeCallback(&Receive));
}

void Start(Ptr<Node> from, Ipv4Address to, int tos, double rate, bool flow) {
    InetSocketAddress address(to, flow ? FLOW_PORT : LOCAL_PORT);
    address.SetTos(tos);
    Source* source = new Source{Udp(from), rate, tos == GOLD, flow};
    source->socket->Connect(address);
    source->Next();
}

int main(int, char* argv[]) {
    Time::SetResolution(Time::PS);
    RngSeedManager::SetRun(std::stoi(argv[1]));
    end = WARM_UP + std::stod(argv[2]);
    delays.open(argv[3], std::ios::binary);

    NodeContainer nodes(4);
    InternetStackHelper().Install(nodes);
    Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.0");
    Ipv4Address ends[3];
    for (int hop = 0; hop < 3; hop++) {
        PointToPointHelper link;
        link.SetDeviceAttribute("DataRate", StringValue(RATES[hop]));
        link.SetChannelAttribute("Delay", StringValue("5us"));
        link.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("1p"));
        NetDeviceContainer devices = link.Install(nodes.Get(hop), nodes.Get(hop + 1));

        TrafficControlHelper control;
        uint16_t root = control.SetRootQueueDisc("ns3::PrioQueueDisc", "Priomap",
                                                 StringValue("1 1 1 1 1 1 0 0 1 1 1 1 1 1 1 1"));
        auto bands = control.AddQueueDiscClasses(root, 2, "ns3::QueueDiscClass");
        control.AddChildQueueDisc(root, bands[0], "ns3::FifoQueueDisc", "MaxSize", StringValue("12p"));
        control.AddChildQueueDisc(root, bands[1], "ns3::FifoQueueDisc", "MaxSize", StringValue("32p"));
        control.Install(devices.Get(0));
        ends[hop] = addresses.Assign(devices).GetAddress(1);
        addresses.NewNetwork();
    }
    Ipv4GlobalRoutingHelper::PopulateRoutingTables();

    Listen(nodes.Get(3), FLOW_PORT);
    Start(nodes.Get(0), ends[2], GOLD, 80e3, true);
    for (int hop = 0; hop < 3; hop++) {
        Listen(nodes.Get(hop + 1), LOCAL_PORT);
        Start(nodes.Get(hop), ends[hop], GOLD, 90e3, false);
        Start(nodes.Get(hop), ends[hop], BULK, 25e3, false);
    }
    Simulator::Stop(Seconds(end + WARM_UP));
    Simulator::Run();
    Simulator::Destroy();
    std::cout << sent << " " << offered << "\n";
}
