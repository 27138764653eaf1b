<?xml version ="1.0"?>
<configuration xmlns="urn:microsoft-catalog:XML_Metabase_V64_0">
<MBProperty>
<IIS_Global Location ="." SessionKey="00ff"/>
<IIsConfigObject Location ="/LM" EnableEditWhileRunning="1" Title="Café €"/>
</MBProperty>
</configuration>
